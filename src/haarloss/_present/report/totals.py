"""The sections of the report on the book as a whole."""

from dataclasses import replace

from .. import irb
from ..formats import amount, level_name
from ..plot import show_amounts
from ..table import Table
from . import markup
from .contents import Contents
from .rounding import percent

_NOT_STATED = "not in the file"


def facts(contents: Contents) -> str:
    """Which book this is."""
    book, counts = contents.book, contents.figures.book
    assert counts is not None
    entries = {
        "Reporting date": book.reporting_date or _NOT_STATED,
        "Currency": book.currency or _NOT_STATED,
        "Obligors": f"{counts.obligors:,}",
    }
    if counts.rows != counts.obligors:
        entries["Rows"] = f"{counts.rows:,}"
    return markup.terms(entries | dict(contents.provenance.conditions), "facts")


def headlines(contents: Contents) -> str:
    """The figures that a reader should remember, at the highest level."""
    top, mean, unit = contents.top, contents.figures.mean, contents.money.name
    level = level_name(top.level)

    def card(name: str, value: float, error: float = 0.0) -> str:
        remark = f"{contents.of_exposure(value, error)} of exposure"
        return markup.card(name, contents.amount(value, error), unit, remark)

    exposure = contents.amount(contents.exposure)
    has_shorts = contents.book.portfolio._has_shorts()
    cards = [
        markup.card("Exposure", exposure, unit, "gross" if has_shorts else ""),
        card("Expected loss", mean),
        card(f"Expected shortfall {level}", top.expected_shortfall, top.expected_shortfall_error),
        card(f"Value at risk {level}", top.value_at_risk, top.value_at_risk_error),
        card(f"Economic capital {level}", top.value_at_risk - mean, top.value_at_risk_error),
    ]
    if contents.irb is not None:
        cards.append(card("IRB capital", contents.irb.capital))
    return markup.row("cards", *cards)


def risk(contents: Contents) -> str:
    """VaR, ES and capital at every level, beside what needs none."""
    figures, line = contents.figures, contents.line
    tables = []
    for tail in figures.tails:
        error = tail.value_at_risk_error
        rows = [
            line("Value at risk", tail.value_at_risk, error),
            line("Expected shortfall", tail.expected_shortfall, tail.expected_shortfall_error),
            line("Economic capital", tail.value_at_risk - figures.mean, error),
        ]
        tables.append(Table(rows, contents.header(f"At {level_name(tail.level)}")))
    rows = [
        line("Expected loss", figures.mean),
        line("Standard deviation", figures.std, figures.std_error),
    ]
    if contents.irb is not None:
        rows.append(line("IRB capital", contents.irb.capital))
        rows.append(line("Risk-weighted assets", contents.irb.risk_weighted_assets))
    tables.append(Table(rows, contents.header("Book")))
    return markup.section(
        "Risk figures",
        markup.row("pair", *map(markup.table, tables)),
        markup.paragraph(
            f"Amounts are in {contents.money.in_words}.",
            "Value at risk (VaR) is the smallest loss that is not exceeded with the stated "
            "probability. Expected shortfall (ES) is the average VaR over all higher levels. "
            "Economic capital is VaR less expected loss.",
        ),
    )


def tail(contents: Contents) -> str:
    """The drawing, with its axis in the page's unit."""
    (axes,), money = contents.tail.axes, contents.money
    if not money.name.isascii():  # The drawing's font may lack the letters.
        money = replace(money, currency=None)
    show_amounts(axes.xaxis, money.unit)
    axes.set_xlabel(f"Loss, {money.name}" if money.name else "Loss", parse_math=False)
    description = (
        "The probability of exceeding each loss, on a log scale, with expected loss, "
        "asymptotic VaR, VaR and ES marked"
    )
    heading = "Tail of the loss distribution"
    return markup.section(heading, markup.picture(contents.tail, description))


def regulatory(contents: Contents) -> str:
    """IRB capital by asset class, and the steps from it to the economic capital."""
    if contents.irb is None:
        return ""
    return markup.section(
        "IRB capital and economic capital",
        markup.row("pair", _bridge(contents, contents.irb), _by_class(contents, contents.irb)),
        markup.paragraph(
            "IRB capital is that of the Basel formula (CRE31), with each row's PD, LGD, asset "
            "class, maturity and sales. Risk-weighted assets are 12.5 times as much. No floor, "
            "scaling factor or multiplier for financial institutions is applied. The formula "
            "stands for a loss at 99.9% less the expected loss, in a book of very many small "
            "loans with one factor and the supervisor's correlations. The steps take out the "
            "allowance for maturity, put this model in the place of the formula's, and add the "
            "granularity adjustment."
        ),
    )


def concentration(contents: Contents) -> str:
    """What large names add to VaR."""
    figures, found = contents.figures, contents.figures.concentration
    assert found is not None
    rows = []
    for index, tail in enumerate(figures.tails):
        level, error = level_name(tail.level), found.asymptotic_error[index]
        asymptotic = found.asymptotic_value_at_risk[index]
        adjustment = found.granularity_adjustment[index]
        both_errors = error + tail.value_at_risk_error
        rows.append(contents.line(f"Asymptotic VaR {level}", asymptotic, error))
        rows.append(contents.line(f"Granularity adjustment {level}", adjustment, both_errors))
    names = [
        ["Herfindahl index (HHI)", amount(found.hhi, digits=3)],
        ["Effective names", amount(found.effective_names, digits=3)],
    ]
    tables = Table(rows, contents.header("Tail")), Table(names, ["Book", ""])
    return markup.section(
        "Concentration",
        markup.row("pair", *map(markup.table, tables)),
        markup.paragraph(
            "The asymptotic VaR is that of the same book split into infinitely many small loans. "
            "The granularity adjustment is VaR less that figure. A book of equal loans with the "
            "same HHI would have the effective number of names."
        ),
    )


def scenario(contents: Contents) -> str:
    """Where the factors stand in the tail, if that was asked for."""
    if contents.scenario is None:
        return ""
    return markup.section(
        f"The factors' means beyond VaR {level_name(contents.top.level)}",
        markup.row("pair", markup.table(contents.scenario)),
    )


def _bridge(contents: Contents, found: irb.Irb) -> str:
    """At the formula's own level, if it was asked for. At another, the change is in one step."""
    figures, parts = contents.figures, contents.figures.concentration
    assert parts is not None
    levels = [tail.level for tail in figures.tails]
    index = levels.index(irb.LEVEL if irb.LEVEL in levels else contents.top.level)
    tail, asymptotic_error = figures.tails[index], parts.asymptotic_error[index]
    one_year = found.capital - found.maturity_part
    fine_grained = parts.asymptotic_value_at_risk[index] - figures.mean
    causes = ["level"] * (tail.level != irb.LEVEL) + ["stress"] * bool(
        contents.provenance.conditions
    )
    model = ", ".join([*causes, "correlations and model"]).capitalize()
    steps = {
        "IRB capital": found.capital,
        "Maturity adjustment off": -found.maturity_part,
        model: fine_grained - one_year,
        "Name concentration": parts.granularity_adjustment[index],
        f"Economic capital {level_name(tail.level)}": tail.value_at_risk - figures.mean,
    }
    # One error for all, so that the steps are seen to add up.
    error = tail.value_at_risk_error + asymptotic_error
    rows = [contents.line(name, value, error) for name, value in steps.items()]
    return markup.table(Table(rows, contents.header("Step")), totalled=True)


def _by_class(contents: Contents, found: irb.Irb) -> str:
    classes = found.by_class
    names = [str(name).replace("_", " ").capitalize() for name in classes.names]
    entries = zip(
        [*names, "Total"],
        [*classes.sums["exposure"], contents.exposure],
        [*classes.sums["irb_capital"], found.capital],
        strict=True,
    )
    rows = [
        [
            name,
            contents.amount(exposure),
            percent(irb.ASSETS_PER_CAPITAL * capital, exposure, decimals=1),
            contents.amount(capital),
        ]
        for name, exposure, capital in entries
    ]
    header = [classes.heading, "Exposure", "Risk weight", "IRB capital"]
    return markup.table(Table(rows, header), totalled=True)
