"""A release's interface as two tables of facts, read from the running code.

A later release must keep every fact in `offers`. It may add no fact to an entry in `limits`:
no required argument, and no new type for a JSON key.
"""

import inspect
import io
import json
import re
import sys
from collections import defaultdict
from contextlib import redirect_stdout, suppress
from importlib import import_module
from operator import attrgetter
from unittest.mock import patch

import typer

from faultcause import cli, datasets, models, pipeline, serving
from released import contents, services
from released.services import EXAMPLES, answer, faultcause

LINE = EXAMPLES / "line.toml"
LIGHTNING = [EXAMPLES / "lightning" / name for name in ("north.cfg", "south.cfg")]
THEFT = [EXAMPLES / "theft" / name for name in ("north.cfg", "south.cfg", "north-test.cfg")]
MODULES = ("pipeline", "pipeline.locators", "models", "datasets", "training", "serving")
# Classes that users get from a function and do not make.
RESULTS = ("Analysis", "FaultLoop", "Line", "ParameterSet", "Verdict")
METHODS = {
    "pipeline.locators": ["FaultLoop.from_phases"],
    "models": ["History.from_json", "History.to_json", "ParameterSet.to_bytes"],
    "serving": ["Verdict.to_dict"],
}
_JSON_TYPES = {dict: "object", list: "array", str: "text", bool: "flag", int: "number"}


class Interface:
    def __init__(self):
        self.offers, self.limits = defaultdict(set), defaultdict(set)

    def to_dict(self):
        tables = {"offers": self.offers, "limits": self.limits}
        return {name: {k: sorted(v) for k, v in table.items()} for name, table in tables.items()}

    def add_json(self, name, value, path=""):
        """Every key in a JSON value, with the type of what it holds."""
        if path:
            self.offers[name].add(path)
        if value is not None:
            self.limits[f"{name}: type of {path}"].add(_JSON_TYPES.get(type(value), "number"))
        if isinstance(value, dict):
            for key, each in value.items():
                self.add_json(name, each, f"{path}.{key}")
        elif isinstance(value, list):
            for each in value:
                self.add_json(name, each, f"{path}[]")

    def add_output(self, name, *words, **options):
        self.add_json(f"{name} --json", json.loads(faultcause(*words, "--json", **options)))


def commands(found, _samples):
    """Every command with its flags, arguments and environment variables."""
    with (
        patch("typer.main.get_command", wraps=typer.main.get_command) as get_command,
        patch.object(sys, "argv", ["faultcause", "--help"]),
        redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")),
        suppress(SystemExit),
    ):
        cli.main()
    _add_command(found, "faultcause", typer.main.get_command(*get_command.call_args.args))


def _add_command(found, name, command):
    offers, required = found.offers[name], found.limits[f"{name}: required"]
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        if each in arguments:
            facts = [f"argument {arguments.index(each) + 1}"]
            facts += [f"{facts[0]} repeats"] * (each.nargs < 0)
        else:
            flags = sorted(each.opts + each.secondary_opts)
            facts = [flag + " VALUE" * (0 if each.is_flag else each.nargs) for flag in flags]
            facts += [f"{flags[0]} repeats"] * each.multiple
        offers.update(facts, [f"${each.envvar}"] if each.envvar else [])
        required.update(facts[: each.required])
    for word, subcommand in getattr(command, "commands", {}).items():
        offers.add(word)
        _add_command(found, f"{name} {word}", subcommand)


def python_names(found, _samples):
    """The names in each module's `__all__`, with their arguments."""
    for module_name in MODULES:
        module = import_module(f"faultcause.{module_name}")
        for name in (*module.__all__, *METHODS.get(module_name, ())):
            found.offers[module_name].add(name)
            if name not in RESULTS:
                _add_arguments(found, f"{module_name}.{name}", attrgetter(name)(module))


def _add_arguments(found, name, function):
    required = found.limits[f"{name}: required"]
    for position, each in enumerate(inspect.signature(function).parameters.values(), start=1):
        if each.kind is not each.KEYWORD_ONLY:
            found.offers[name].add(f"argument {position} is {each.name}")
        if each.kind is not each.POSITIONAL_ONLY:
            found.offers[name].add(f"{each.name}=")
        if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            required.add(each.name)


def python_attributes(found, samples):
    """Those attributes of real results that docs/python-api.md mentions."""
    line, record = pipeline.read_line(LINE), pipeline.read_record(LIGHTNING[0])
    verdict = serving.score(LIGHTNING, line)
    known = pipeline.KnownFault(
        verdict.analysis, verdict.to_dict()["location"]["distance_km"], "NORTH"
    )
    results = {
        "Verdict": (
            verdict,
            "cause.label cause.probabilities cause.evidence model warnings analysis history "
            "theft.p1 theft.p2 theft.p3 theft.network theft.total theft.threshold theft.stage "
            "theft.alarm theft.reasons theft.terminal theft.distance_km theft.risk_zone",
        ),
        "Analysis": (
            verdict.analysis,
            "fault_type inception_s warnings placement.location.distance_km "
            "placement.resistance.value_ohm placement.estimates placement.steady_s",
        ),
        "Record": (
            record,
            "source time_s analog status station device start_ns frequency_hz warnings",
        ),
        "AnalogChannel": (record.analog[0], "name values unit phase"),
        "StatusChannel": (pipeline.StatusChannel("TRIP", record.time_s > 0), "name values"),
        "Line": (line, "name terminals length_km nominal_kv frequency_hz"),
        "InputError": (pipeline.InputError("a file", "a cause"), "source cause"),
        "calibrate": (pipeline.calibrate(line, [known]), "line factors warnings"),
        "scan": (
            serving.scan(LIGHTNING[0].parent, samples / "summary.csv", LINE, workers=1),
            "records incidents alarms failures causes_by_line repeat_places",
        ),
        "ParameterSet": (models.load_parameter_set(samples / "set.fcps"), "id causes provenance"),
        "event": (next(iter(datasets.read_events(samples / "events"))), "records line truth"),
    }
    for name, (result, attributes) in results.items():
        for attribute in attributes.split():
            with suppress(AttributeError):
                attrgetter(attribute)(result)
                found.offers[name].add(attribute)
    found.offers["matrix_table"].update(pipeline.matrix_table(verdict.analysis, "even"))


def scoring_output(found, samples):
    """The JSON of the commands that read records."""
    for records in (LIGHTNING, THEFT):
        found.add_output("score", "score", *records, "--line", LINE)
    found.add_output("inspect", "inspect", THEFT[0], "--line", LINE)
    for suffix in ("jsonl", "csv"):
        output = samples / f"rows.{suffix}"
        faultcause("scan", THEFT[0].parent, "--lines", LINE, "-o", output, "--workers", 1)
    found.add_json("scan", json.loads((samples / "rows.jsonl").read_bytes().splitlines()[0]))
    found.offers["scan to CSV"].update(output.read_text("utf-8-sig").splitlines()[0].split(","))


def learning_output(found, samples):
    """The JSON of the commands that learn from labelled records."""
    rows = [f"{path},{path.parent.name},{path}" for path in sorted(EXAMPLES.glob("*/*th.cfg"))]
    (samples / "labels.csv").write_text("\n".join(["record,label,event", *rows]), "utf-8")
    (samples / "short.yaml").write_text("train: {tuning_steps: 2, epochs: 1, width: 8}")
    common = ("labels.csv", "--params", "short.yaml", "--workers", 1)
    found.add_output("crossval", "crossval", *common, "--folds", 2, "--repeats", 1, cwd=samples)
    words = ("retrain", *common, "--model", "set.fcps", "-o", "tuned.fcps", "--json")
    for line in faultcause(*words, cwd=samples).splitlines():
        found.add_json("retrain --json", json.loads(line))


def relay_routes(found, samples):
    """A new relay's routes, and the JSON of the commands that speak to it."""
    folder, signed = samples / "new-relay", samples / "newest.fcps"
    key, trust = models.generate_keys(folder)
    faultcause("package", "--key", key, "-o", signed)
    with services.relay(folder, LINE, trust) as relay:
        url = str(relay.base_url)
        installed = relay.put("/api/parameter-set", content=signed.read_bytes())
        found.add_json("PUT /api/parameter-set", answer(installed))
        services.score_on_relay(relay, folder, THEFT[0])
        for path in ("/healthz", "/api/status", "/api/events?after=0"):
            found.add_json(f"GET {path}", answer(relay.get(path)))
        found.add_json("an error", relay.get("/api/events?after=none").json())
        found.add_output("push", "push", signed, "--to", url)
        found.add_output("relay status", "relay", "status", "--url", url)
        [result] = serving.push(
            signed.read_bytes(), [serving.RelayTarget(url, services.RELAY_TOKEN)]
        )
        found.offers["push"].update(name for name in ("ok", "detail") if hasattr(result, name))


def hub_routes(found, samples):
    """Each route in the hub's OpenAPI description, and the pages that people bookmark."""
    with services.hub(samples / "hub") as hub:
        api = answer(hub.get("/openapi.json"))
        browser = contents.sign_in(hub, "admin")
        found.offers["pages"].update(
            path
            for path in (
                *("/account", "/alarms", "/docs", "/events", "/fleet", "/journal", "/lines"),
                *("/review", "/training", "/training/1", "/upload", "/users"),
            )
            if (page := browser.get(path)).is_success and page.url.path != "/login"
        )
        browser.close()
    for path, methods in api["paths"].items():
        for method, route in methods.items():
            name = f"{method.upper()} {re.sub(r'{[^}]*}', '{}', path)}"
            _add_route(found, name, route, api["components"]["schemas"])


def _add_route(found, name, route, schemas):
    offers, required = found.offers[name], found.limits[f"{name}: required"]
    for each in route.get("parameters", ()):
        if each["in"] == "query":
            offers.add(f"?{each['name']}")
            required.update([f"?{each['name']}"] * each["required"])
    answers = {code: each for code, each in route["responses"].items() if code.startswith("2")}
    for part, message in {"request": route.get("requestBody", {}), **answers}.items():
        offers.update([part] if message else [])
        for content in message.get("content", {}).values():
            for key, is_required in _schema_keys(content.get("schema", {}), schemas, f"{part} "):
                offers.add(key)
                required.update([key] if is_required and part == "request" else [])


def _schema_keys(schema, schemas, path):
    """Each key that a JSON schema describes, and whether it is required."""
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    for key, each in schema.get("properties", {}).items():
        yield f"{path}.{key}", key in schema.get("required", ())
        yield from _schema_keys(each, schemas, f"{path}.{key}")
    for each in (*schema.get("anyOf", ()), *schema.get("allOf", ())):
        yield from _schema_keys(each, schemas, path)
    for word in ("items", "additionalProperties"):
        if isinstance(schema.get(word), dict):
            yield from _schema_keys(schema[word], schemas, f"{path}[]")


PARTS = (
    commands,
    python_names,
    python_attributes,
    scoring_output,
    learning_output,
    relay_routes,
    hub_routes,
)


def describe(part, samples):
    found = Interface()
    part(found, samples)
    return found.to_dict()


def broken_promises(then, now):
    """What would stop a program that was written against the interface `then`."""
    return [
        f"{name} has lost: {fact}"
        for name, facts in then["offers"].items()
        for fact in facts
        if fact not in now["offers"].get(name, ())
    ] + [
        f"{name} has gained: {fact}"
        for name, facts in then["limits"].items()
        for fact in now["limits"].get(name, ())
        if fact not in facts
        and not _is_in_new_object(fact, then["offers"].get(name.removesuffix(": required"), ()))
    ]


def _is_in_new_object(key, offered):
    """An old request has no such object. If the object is required, that is a fact of its own."""
    parent = key.rpartition(".")[0].rstrip("[]")
    return parent.startswith("request .") and parent not in offered
