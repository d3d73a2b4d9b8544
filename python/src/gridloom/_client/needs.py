"""What a task asks of its engine and waits for, as users write it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

from .._protocol import messages as m
from ..errors import Invalid
from . import checks

NEEDS = ("require", "prefer", "resources", "limits", "queue_jump", "max_retries")
TASK_OPTIONS = (*NEEDS, "name", "affinity", "after", "fail_on_dependency_failure")
_FORMS = ("cel", "all", "any", "not")
_CONDITION = ("property", "op", "value", "if_missing", *_FORMS)
_OPERATORS = {name: number for name, number in m.enum_numbers("Operator").items() if number}


def _property_value(given: object, where: str) -> m.PropertyValue:
    if isinstance(given, bool):
        return m.PropertyValue(flag=given)
    return (
        m.PropertyValue(text=given) if isinstance(given, str) else m.PropertyValue(number=checks.number(given, where))
    )


def condition(given: object, where: str) -> m.Condition:
    parts = checks.fields(given, _CONDITION, where)
    if len(parts) == 1 and (form := next(iter(parts))) in _FORMS:
        inner = f"{where}.{form}"
        if form == "cel":
            return m.Condition(cel=checks.text(parts[form], inner))
        if form == "not":
            return m.Condition(negated=condition(parts[form], inner))
        listed = m.Conditions(conditions=conditions(parts[form], inner))
        return m.Condition(all=listed) if form == "all" else m.Condition(any=listed)
    if parts.keys() - {"if_missing"} != {"property", "op", "value"}:
        raise Invalid(f"{where}: give property, op and value; or one of cel, all, any and not")
    op = checks.choice(parts["op"], _OPERATORS, f"{where}.op")
    takes_list = op in (_OPERATORS["in"], _OPERATORS["not-in"])
    values = checks.items(parts["value"], f"{where}.value") if takes_list else [parts["value"]]
    comparison = m.Comparison(
        property=checks.text(parts["property"], f"{where}.property"),
        op=op,
        values=[_property_value(value, f"{where}.value") for value in values],
        if_missing=checks.flag(parts.get("if_missing", False), f"{where}.if_missing"),
    )
    return m.Condition(comparison=comparison)


def conditions(given: object, where: str) -> list[m.Condition]:
    return [condition(item, f"{where}[{at}]") for at, item in enumerate(checks.items(given, where))]


def preferences(given: object, where: str) -> list[m.Preference]:
    made = []
    for at, item in enumerate(checks.items(given, where)):
        parts = checks.fields(item, (*_CONDITION, "score"), f"{where}[{at}]")
        score = checks.number(parts.pop("score", 1), f"{where}[{at}].score")
        made.append(m.Preference(condition=condition(parts, f"{where}[{at}]"), score=score))
    return made


def needs(options: Mapping[str, object]) -> m.Needs | None:
    if options.keys().isdisjoint(NEEDS):
        return None
    amounts = checks.fields(options.get("resources", {}), None, "resources")
    if "memory" in amounts:
        amounts["memoryMb"] = math.ceil(checks.size(amounts.pop("memory"), "resources.memory") / 2**20)
    return m.Needs(
        require=conditions(options.get("require", ()), "require"),
        prefer=preferences(options.get("prefer", ()), "prefer"),
        resources={
            name: checks.whole(amount, f"resources.{name}", name == "slots") for name, amount in amounts.items()
        },
        limits=checks.texts(options.get("limits", ()), "limits"),
        queue_jump=checks.flag(options.get("queue_jump", False), "queue_jump"),
        max_retries=checks.whole(options["max_retries"], "max_retries") if "max_retries" in options else None,
    )


def dependency(given: object, where: str = "after") -> m.Dependency:
    """A task's name or index, or a dict with `session` and perhaps `task`."""
    made = m.Dependency()
    if isinstance(given, Mapping):
        parts = checks.fields(given, ("session", "task"), where)
        made.session_id, given = checks.text(parts.get("session"), f"{where}.session"), parts.get("task")
        if given is None:
            return made
    if isinstance(given, str):
        made.name = given
    else:
        index = checks.whole(given, where)
        made.range.CopyFrom(m.IndexRange(first=index, last=index))
    return made


def task_spec(options: Mapping[str, object]) -> m.TaskSpec:
    return m.TaskSpec(
        name=checks.text(options.get("name", ""), "name"),
        affinity=checks.text(options.get("affinity", ""), "affinity"),
        after=[dependency(item) for item in checks.items(options.get("after", ()), "after")],
        fail_on_dependency_failure=checks.flag(
            options.get("fail_on_dependency_failure", False), "fail_on_dependency_failure"
        ),
        needs=needs(options),
    )


def describe_tasks(given: Mapping[str, object], where: str) -> Callable[[object, int], m.TaskSpec | None]:
    """Gives all of an input's task but the input. `name`, `affinity` and `after` may be functions of it and its position."""
    options = checks.fields(given, TASK_OPTIONS, where)
    varying = {name: value for name in ("name", "affinity", "after") if callable(value := options.get(name))}
    fixed = {name: value for name, value in options.items() if name not in varying}
    common = task_spec(fixed) if fixed else None
    if not varying:
        return lambda input, position: common

    def describe(input: object, position: int) -> m.TaskSpec:
        own = {name: function(input, position) for name, function in varying.items()}
        return task_spec({**fixed, **checks.fields(own, None, where)})

    return describe
