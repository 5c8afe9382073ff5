"""Runs the benchmarks that are named, or all."""

import sys

from benchmarks import (
    accuracy,
    chambolle_pock,
    classical,
    constants,
    errors,
    images,
    iterations,
    large,
    metrics,
    path,
    references,
    reliability,
    robustness,
    scale,
)

BENCHMARKS = {
    "accuracy": accuracy.exact_cases,
    "paper": accuracy.paper,
    "degrees": accuracy.degrees,
    "estimate": accuracy.estimates,
    "cost-error": errors.drawn,
    "adaptive": errors.adaptive,
    "adaptive-runs": reliability.adaptive_runs,
    "bounds": errors.widths,
    "enclosures": reliability.enclosures,
    "factors": constants.fit_factors,
    "constants": constants.neutral_values,
    "refinement": constants.ways_to_refine,
    "path": path.errors,
    "large-paths": path.large,
    "rough-paths": path.rough,
    "path-error": path.drawn,
    "frames": path.times,
    "iterations": iterations.hard_cases,
    "warm": iterations.warm_starts,
    "stretched": robustness.stretched,
    "random": robustness.random_problems,
    "demos": references.demos,
    "peers": classical.against_peers,
    "dual": images.dual_values,
    "descent": images.descent,
    "models": iterations.models,
    "metrics": metrics.errors,
    "media": metrics.media,
    "layers": metrics.references,
    "chambolle-pock": chambolle_pock.against_chambolle_pock,
    "start": large.start,
    "large": large.whole_process,
    "many-ranks": large.many_ranks,
    "size": scale.growth,
}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"unknown benchmark {unknown.pop()}; choose from {', '.join(BENCHMARKS)}")
for name in sys.argv[1:] or BENCHMARKS:
    print(f"\n## {name}\n", flush=True)
    BENCHMARKS[name]()
