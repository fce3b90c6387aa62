"""How well the simulator's causes could be told apart at best: from each fault's true values.

No record shows these values exactly, and many show no reclose or test. So a model that reads
records must score lower than this.
"""

import argparse
import math

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier

from faultcause.datasets.scenarios import CAUSE_PARAMETERS, Rng, draw_pool_line, draw_site
from faultcause.datasets.scenarios.faults import ScenarioFault, insulator_m
from faultcause.datasets.settings import SimulationSettings
from faultcause.models import CAUSES
from faultcause.training.metrics import macro_f1, per_cause


def fault_values(fault: ScenarioFault, insulator_length_m: float) -> list[float]:
    path, arc = fault.path, fault.path.conduction
    return [
        *(len(path.phases), len(fault.last_path.phases), path.in_contact, fault.gradual),
        *(arc.resistance_ohm, arc.earth_ohm, arc.excess_ohm, arc.flicker),
        *(arc.arc_v / insulator_length_m, fault.angle_rad % math.pi),
        len(fault.before_trip) / len(path.phases),  # bounces and bursts
        min(interval.start_s for interval in fault.before_trip),  # leakage
        *(fault.trips, fault.failed_recloses),
    ]


def true_values(index: int, cause: str, settings: SimulationSettings) -> list[float]:
    rng, parameters = Rng(settings.seed, index, "ceiling"), CAUSE_PARAMETERS[cause]
    section = rng.weighted(parameters.sections)
    system = draw_pool_line(settings, section, rng).system
    scenario = parameters.draw(parameters, system, draw_site(system.line, section, rng), rng)
    first, last = (fault_values(scenario.faults[end], insulator_m(system)) for end in (0, -1))
    damage = [len(scenario.damage.cut), scenario.damage.short is not None]
    line = [system.line.nominal_kv, section == "cable", system.shielded]
    return [*first, *last, len(scenario.faults), *damage, *line]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=20_000)
    count, settings = parser.parse_args().events, SimulationSettings()
    causes = np.resize(CAUSES, count)
    values = np.array([true_values(n, cause, settings) for n, cause in enumerate(causes.tolist())])
    fitted = count * 3 // 4
    model = HistGradientBoostingClassifier(max_leaf_nodes=12, random_state=0)
    predicted = model.fit(values[:fitted], causes[:fitted]).predict(values[fitted:])
    print(f"macro-F1 {macro_f1(causes[fitted:], predicted):.3f}")
    for cause, scores in per_cause(causes[fitted:], predicted).items():
        print(f"{cause:12}recall {scores['recall']:.2f}")


if __name__ == "__main__":
    main()
