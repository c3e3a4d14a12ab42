"""An ask and a tell of one point with 57 inputs, beside Optuna's with its random sampler on the same Postgres.

python -m benchmarks.ask_tell
"""

import numpy as np
import optuna

import sigmaloop
from benchmarks.serving import Caller, milliseconds, response, ring_study, team_stack

ROUNDS, PAIRS_A_ROUND = 10, 20


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with team_stack() as stack, stack.server.api() as admin:
        token = admin.token_for("analog")
        with stack.server.api(token) as api, sigmaloop.connect(stack.server.url, token) as client:
            study = ring_study(api, design="random", budget=10_000)
            caller, ours = Caller(stack.server, token, study), client.study(study.id)
            storage = stack.postgres.new_database().replace("postgresql:", "postgresql+psycopg:")
            theirs = optuna.create_study(storage=storage, sampler=optuna.samplers.RandomSampler(0))
            space = dict.fromkeys(ours.input_names, optuna.distributions.FloatDistribution(-1, 1))

            def plain_http() -> None:
                (point,) = caller.ask(wait=30)["points"]
                caller.tell(point)

            def python_client() -> None:
                (point,) = ours.ask()
                ours.tell([sigmaloop.Result(point.id, {"y": response(point.inputs)})])

            def peer() -> None:
                trial = theirs.ask(space)
                theirs.tell(trial, response(trial.params))

            pairs = {"sigmaloop, plain HTTP": plain_http, "sigmaloop, Python client": python_client, "Optuna": peer}
            times: dict[str, list[float]] = {label: [] for label in pairs}
            for _ in range(ROUNDS):  # in turns, so that all meet the same background of fits
                for label, pair in pairs.items():
                    times[label] += [milliseconds(pair) for _ in range(PAIRS_A_ROUND)]
            api.call("DELETE", study.path)
        for label, found in times.items():
            median, ratio = np.median(found), np.median(times["Optuna"]) / np.median(found)
            print(f"{label:25} median {median:6.1f} ms, mean {np.mean(found):6.1f} ms, {ratio:4.1f} × Optuna's speed")


if __name__ == "__main__":
    main()
