"""Rates as the tables of the manual."""

from dataclasses import replace

_MOST_COLUMNS = 8
_COLUMNS = {"calibrated": "Default, %", "published": "Published, %", "plain": "Plain test, %"}


def scenario_table(rates):
    rows = {}
    for measure, cell in _cells(rates, with_interval=True).items():
        rows.setdefault((measure.procedure, measure.kind), {})[measure.inference] = cell
    columns = [name for name in _COLUMNS if any(name in row for row in rows.values())]
    return _table(
        ["Test or region", "Rate", *(_COLUMNS[name] for name in columns)],
        [[*key, *(row.get(name, "") for name in columns)] for key, row in rows.items()],
    )


def design_tables(rates_of_design):
    """A row for each design and a column for each measure, in as many tables as that takes."""
    cells_of = {name: _cells(rates) for name, rates in rates_of_design.items()}
    measures = list(dict.fromkeys(m for cells in cells_of.values() for m in cells))
    n_tables = -(-len(measures) // _MOST_COLUMNS)
    tables = []
    for number in range(n_tables):
        shown = measures[
            number * len(measures) // n_tables : (number + 1) * len(measures) // n_tables
        ]
        rows = [
            [name, *(cells.get(measure, "") for measure in shown)]
            for name, cells in cells_of.items()
            if cells.keys() & set(shown)
        ]
        tables.append(_table(["Design", *map(_heading, shown)], rows))
    return "\n\n".join(tables)


def _heading(measure):
    notes = [measure.kind] * (measure.kind != "false positives")
    notes += [measure.inference] * (measure.inference != "calibrated")
    return ", ".join([measure.procedure, *notes])


def _cells(rates, with_interval=False):
    """A test's rates with and without a caveat share a cell."""
    parts = {}
    for measure, rate in rates.items():
        parts.setdefault(replace(measure, stated=None), []).append(
            (bool(measure.stated), _cell(measure, rate, with_interval))
        )
    return {m: "; ".join(cell for _, cell in sorted(cells)) for m, cells in parts.items()}


def _cell(measure, rate, with_interval):
    if not len(rate.outcomes):
        return "n/a"
    cell = f"{100 * rate.outcomes.mean():.1f}" + "†" * bool(measure.stated)
    if with_interval:
        cell += " ({:.1f} to {:.1f})".format(*(100 * end for end in rate.interval))
    if rate.n_withheld:
        cell += f" of {len(rate.outcomes)}"
    if rate.again:
        cell += f", then {100 * rate.again.outcomes.mean():.1f}"
    return cell + " **off**" * rate.is_off(measure)


def _table(header, rows):
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])
