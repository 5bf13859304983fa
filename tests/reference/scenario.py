"""The scenario file, from the schema that checks it."""

from sectrust_node.scenario.catalogue import load_scenario, shipped_scenarios
from sectrust_node.scenario.schema import Event, Group, Network, Scenario, Workload
from sectrust_node.trust.choice import Policy
from tests.reference.markdown import code, docstring, literal, options, table

TABLES = {
    "Top-level keys": Scenario,
    "`[workload]`": Workload,
    "`[[groups]]`": Group,
    "`[[events]]`": Event,
    "`[network]`": Network,
}
NUMBERS = {"integer": "a whole number", "number": "a number"}
# So large that they only keep a number within what any language can hold.
NO_REAL_BOUND = 10**9


def values_of(schema):
    """Put one key's JSON Schema into words."""
    if "anyOf" in schema:
        return ", or ".join(values_of(x) for x in schema["anyOf"] if x.get("type") != "null")
    if "enum" in schema:
        return ", ".join(map(literal, schema["enum"]))
    kind = schema.get("type", "object")
    if kind in NUMBERS and "minimum" in schema:
        most = schema.get("maximum", NO_REAL_BOUND)
        upper = f" to {most:,g}" if most < NO_REAL_BOUND else ""
        return f"{NUMBERS[kind]} from {schema['minimum']:g}{upper}"
    if kind == "array":
        return f"up to {schema['maxItems']:,} tables" if "maxItems" in schema else "a list of text"
    if "maxLength" in schema:
        return f"text of up to {schema['maxLength']:,} characters"
    return (NUMBERS | {"string": "text", "boolean": "true or false", "object": "a table"})[kind]


def rows_of(kind):
    schema = kind.model_json_schema()
    for key, field in schema["properties"].items():
        default = "" if "$ref" in field else literal(field.get("default"))
        default = "required" if key in schema.get("required", ()) else default
        yield code(key), default, values_of(field), field["description"]


def page():
    yield "# The scenario file"
    yield (
        "A scenario is a TOML file that `swarm`, `simulate`, `deploy` and `doctor` all read.\n"
        "[Running a swarm](../guides/swarms.md#scenarios) has examples. An error names the file\n"
        "and the key, and counts tables from 1. The file may be in UTF-8 or UTF-16, with any\n"
        "line endings."
    )
    for heading, kind in TABLES.items():
        yield f"## {heading}"
        yield docstring(kind)
        yield table(["key", "default", "takes", "meaning"], rows_of(kind))
    yield "## A group's policy"
    yield options(Policy)
    yield "## Shipped scenarios"
    yield "Give one of these names in place of a file."
    rows = []
    for name in shipped_scenarios():
        scenario = load_scenario(name)
        figures = scenario.peers, scenario.workload.rounds, scenario.workload.ask
        groups = ", ".join(f"{group.size} {group.behaviour}" for group in scenario.groups)
        rows.append((code(name), *map(str, figures), f"{scenario.description} Groups: {groups}."))
    yield table(["name", "peers", "rounds", "`ask`", "setting"], rows)
