"""Writes dashboards/*.json. Run it after any change here: a test compares the two."""

import json
from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.common import BigValueTextMode
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = model.DataSourceRef(type_val="prometheus", uid="driftline-prometheus")
# A device chooses its own name, and Grafana's escaping of quotes varies with its version.
# Percent-encoded, a name has no character that could end a string or act as a pattern.
CHOSEN = 'driftline_device_info{stream="$stream", key="${device:percentencode}"}'
DEVICE_URL = (
    "/d/driftline-device?var-stream=${__data.fields.stream:percentencode}"
    "&var-device=${__data.fields.device:percentencode}&${__url_time_range}"
)


def rate(series):
    return f"rate({series}[$__rate_interval])"


def of_device(expression):
    return f"{expression} and on (stream, device) {CHOSEN}"


def in_stream(name):
    return f'driftline_{name}{{stream="$stream"}}'


def of_parameter(name):
    matchers = 'stream="$stream", parameter=~`${parameter:regex}`'
    return of_device(f"driftline_{name}{{{matchers}}}")


def notes_or_none():
    """Each device's notes, or else one with the code "none"."""
    none = 'label_replace(driftline_device_info, "code", "none", "", "")'
    return f"(driftline_device_note or on (stream, device) {none})"


def query(expression, index=0):
    return prometheus.Dataquery().datasource(SOURCE).expr(expression).ref_id(chr(ord("A") + index))


def panel(kind, title, width, height):
    return kind.Panel().title(title).datasource(SOURCE).span(width).height(height)


def plot(title, unit, lines, width=8):
    built = panel(timeseries, title, width, 8).unit(unit)
    for index, (legend, expression) in enumerate(lines.items()):
        built.with_target(query(expression, index).range().legend_format(legend))
    return built.legend(common.VizLegendOptions().show_legend(True))


def figure(title, expression, unit="short", width=4, label=None):
    """One number, or else the text of a label."""
    target = query(expression).instant()
    built = panel(stat, title, width, 4).unit(unit)
    built.color_scheme(
        dashboard.FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color("text")
    )
    if label:
        target.legend_format(f"{{{{{label}}}}}")
        built.text_mode(BigValueTextMode.NAME)
    return built.with_target(target)


def ranking(title, column, expression, unit):
    """The devices with the highest values, each a link to its own dashboard."""
    top = f"topk(20, max by (stream, device) ({expression}))"
    columns = {"excludeByName": {"Time": True}, "renameByName": {"Value": column}}
    link = model.DynamicConfigValue("links", [{"title": "Open the device", "url": DEVICE_URL}])
    return (
        panel(table, title, 8, 9)
        .with_target(query(top).instant().format(PromQueryFormat.TABLE))
        .with_transformation(model.DataTransformerConfig(id_val="organize", options=columns))
        .sort_by([common.TableSortByFieldState().display_name(column).desc(True)])
        .override_by_name(column, [model.DynamicConfigValue("unit", unit)])
        .override_by_name("stream", [link])
        .override_by_name("device", [link])
    )


def variable(name, series):
    return (
        dashboard.QueryVariable(name)
        .datasource(SOURCE)
        .query(f"label_values({series}, {name})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
    )


def board(name, rows):
    built = (
        dashboard.Dashboard(f"Driftline {name}")
        .uid(f"driftline-{name}")
        .tags(["driftline"])
        .time("now-30m", "now")
        .refresh("15s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(
            dashboard.DashboardLink("Driftline")
            .type(model.DashboardLinkType.DASHBOARDS)
            .tags(["driftline"])
            .keep_time(True)
        )
    )
    count = 0
    for title, panels in rows.items():
        built.with_row(dashboard.Row(title).id(count := count + 1))
        for each in panels:
            built.with_panel(each.id(count := count + 1))
    return built


def fleet():
    def total(label, name):
        return {f"{{{{{label}}}}}": f"sum by ({label}) ({rate(f'driftline_{name}_total')})"}

    buckets = f"sum by (le) ({rate('driftline_processing_latency_seconds_bucket')})"
    latency = {f"p{p}": f"histogram_quantile({p / 100}, {buckets})" for p in (50, 99)}
    seconds, commits = (rate(f"driftline_commit_duration_seconds_{x}") for x in ("sum", "count"))
    waiting = {
        "queued": "sum(driftline_queue_messages)",
        "unacknowledged": "sum(driftline_unacknowledged_messages)",
        "events to send": "sum(driftline_waiting_events)",
    }
    statuses = {"{{status}}": "sum by (status) (driftline_device_status)"}
    fits = {"{{fit}}": "sum by (fit) (driftline_device_fit)"}
    notes = {"{{code}}": f"sum by (code) ({notes_or_none()})"}
    changes = "round(increase(driftline_device_changes_total[$__range]))"
    cpu = rate('process_cpu_seconds_total{job="driftline"}')
    memory = 'process_resident_memory_bytes{job="driftline"}'
    nothing = 'label_replace(driftline_build_info, "code", "nothing", "", "")'
    withheld = f"driftline_broker_limitation or on (job, instance) {nothing}"
    rows = {
        "Overview": [
            figure("Reachable", 'min(up{job="driftline"})', "bool_yes_no"),
            figure("Subscribed", "min(driftline_mqtt_connected)", "bool_yes_no"),
            figure("Devices", "sum(driftline_devices)"),
            figure("Devices beyond the cap", "sum(driftline_omitted_devices)"),
            figure("Changes", "round(sum(increase(driftline_changes_total[$__range])))"),
            figure("Version", "driftline_build_info", label="version"),
            figure("What the broker withholds", withheld, label="code", width=24),
        ],
        "Fleet": [
            plot("Devices by status", "short", statuses),
            plot("Samples accepted", "cps", total("stream", "samples")),
            plot("Rejected", "cps", total("reason", "rejected")),
            ranking("Longest silent", "age", "driftline_device_last_sample_age_seconds", "s"),
            ranking("Worst fit", "innovation power", "driftline_device_innovation_power", "short"),
            ranking("Most changes", "changes", changes, "short"),
            plot("Devices by fit", "short", fits, width=12),
            plot("Devices by note", "short", notes, width=12),
        ],
        "Service": [
            plot("Processing latency", "s", latency),
            plot("Commit duration", "s", {"mean": f"sum({seconds}) / sum({commits})"}),
            plot("Messages waiting", "short", waiting),
            plot("Failed commits", "cps", total("instance", "commit_failures")),
            plot("CPU", "percentunit", {"{{instance}}": cpu}),
            plot("Memory", "bytes", {"{{instance}}": memory}),
        ],
    }
    return board("fleet", rows)


def device():
    def settings(**values):
        return [model.DynamicConfigValue(f"custom.{key}", each) for key, each in values.items()]

    lines = {
        "estimate {{unit}}": of_parameter("estimate"),
        "high": of_parameter("estimate_high"),
        "low": of_parameter("estimate_low"),
    }
    band = (
        plot("$parameter, with its 95 % interval", "none", lines, width=24)
        .repeat("parameter")
        .repeat_direction("h")
        .max_per_row(2)
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color("blue"))
        .override_by_name("high", settings(fillBelowTo="low", fillOpacity=20, lineWidth=0))
        .override_by_name("low", settings(lineWidth=0))
    )
    samples, outliers = (rate(in_stream(f"device_{x}_total")) for x in ("samples", "outliers"))
    errors = {"{{parameter}} {{unit}}": of_device(in_stream("estimate_stderr"))}
    power = {"ideally 1": of_device(in_stream("device_innovation_power"))}
    rows = {
        "Now": [
            figure(
                "Status", of_device(f"{in_stream('device_status')} == 1"), label="status", width=6
            ),
            figure("Last sample", of_device(in_stream("device_last_sample_age_seconds")), "s", 6),
            figure("Changes", of_device(in_stream("device_changes_total")), width=6),
            figure("Frozen", of_device(in_stream("device_frozen")), "bool_yes_no", 6),
            figure("Fit", of_device(f"{in_stream('device_fit')} == 1"), label="fit", width=6),
            figure("Notes", of_device(notes_or_none()), label="code", width=18),
        ],
        "Parameters": [band],
        "Fit": [
            plot("Standard errors", "none", errors),
            plot("Innovation power", "none", power),
            plot("Samples", "cps", {"all": of_device(samples), "outliers": of_device(outliers)}),
        ],
    }
    changed = of_device(f"increase({in_stream('device_changes_total')}[$__rate_interval]) > 0")
    marks = dashboard.AnnotationQuery().name("Changes").datasource(SOURCE).icon_color("red")
    return (
        board("device", rows)
        .with_variable(variable("stream", "driftline_device_info"))
        .with_variable(variable("device", in_stream("device_info")))
        .with_variable(
            variable("parameter", in_stream("estimate"))
            .multi(True)
            .include_all(True)
            .current(model.VariableOption(text="All", value="$__all"))
        )
        .annotation(marks.expr(changed))
    )


def files():
    encoder = JSONEncoder()
    boards = {each.__name__: json.loads(encoder.encode(each().build())) for each in (fleet, device)}
    # The Prometheus plugin's own keys, which the SDK's annotations lack.
    boards["device"]["annotations"]["list"][0] |= {"titleFormat": "Change detected", "step": "15s"}
    return {
        f"{name}.json": json.dumps(each, indent=2, sort_keys=True) + "\n"
        for name, each in boards.items()
    }


if __name__ == "__main__":
    for name, text in files().items():
        (Path(__file__).parent / "dashboards" / name).write_text(text)
