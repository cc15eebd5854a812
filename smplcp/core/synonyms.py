"""What other libraries call our keywords and methods, so that an error can point to ours."""

from collections.abc import Mapping

KEYWORDS = (
    *("lower", "upper", "method", "z0", "tol", "max_iter", "time_limit", "stop", "workers"),
    *("backend", "machine", "callback", "speeds", "trace", "replay", "progress"),
)

_KEYWORD_ADVICE = {
    "maxiter maxiters maxit maxits maxiterations iterations niter itmax maxsteps": "max_iter=",
    "x0 initvals init initial initialguess guess start warmstart": "z0=",
    "lb l lo xl lowerbound lowerbounds": "lower=",
    "ub u hi xu upperbound upperbounds": "upper=",
    "bounds box": "lower= and upper=, each a number or a vector",
    "njobs jobs threads nthreads numthreads nworkers numworkers cores ncores nprocs processes "
    "parallel": "workers=, where -1 takes every core",
    "verbose verbosity disp display progressbar showprogress": "progress=True for a bar, or "
    "callback= to see each iterate",
    "tolerance atol rtol xtol ftol gtol eps epsabs epsrel": "tol=",
    "timeout maxtime timelimit maxseconds": "time_limit=",
    "solver algorithm algo": "method=, or leave the choice to smplcp",
    "options opts": "each option as a keyword of its own, or **options",
}

_METHOD_ADVICE = {
    "psor projectedsor cryer": '"sor", which is projected SOR',
    "pgs gs gaussseidel projectedgaussseidel": '"sor", which with omega=1 is projected '
    "Gauss-Seidel",
    "amg mg tnnmg": '"multigrid"',
    "cg pcg mprgp conjugategradient conjugategradients": '"active_cg"',
    "ipm interiorpoint semismooth fischerburmeister activeset path": '"newton"',
    "murty dantzig": '"principal_pivoting"',
}


def keyword_advice(name: str) -> str:
    return _advice(name, _KEYWORD_ADVICE)


def method_advice(name: object) -> str:
    return _advice(name, _METHOD_ADVICE) if isinstance(name, str) else ""


def _advice(name: str, table: Mapping[str, str]) -> str:
    plain = "".join(filter(str.isalnum, name.lower()))
    return next((f"Use {ours}." for theirs, ours in table.items() if plain in theirs.split()), "")
