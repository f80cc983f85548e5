"""Writes SQL that turns a database's text for a value into the lexical form of its literal.

R2RML calls that the natural lexical form (section 10.2). For example, the boolean `t` is `true`.
"""

from rps.sources.databases.database import LETTERS, SqlType
from sparql.terms import XSD

DATATYPES = {
    SqlType.INTEGER: f"{XSD}integer",
    SqlType.DECIMAL: f"{XSD}decimal",
    SqlType.DOUBLE: f"{XSD}double",
    SqlType.BOOLEAN: f"{XSD}boolean",
    SqlType.DATE: f"{XSD}date",
    SqlType.TIME: f"{XSD}time",
    SqlType.DATE_TIME: f"{XSD}dateTime",
    SqlType.BINARY: f"{XSD}hexBinary",
}


def natural_form(text: str, kind: SqlType) -> str:
    """Return DuckDB SQL that turns `text`, a value of type `kind`, into its XSD lexical form.

    For example, the double `30` becomes `3.0E1`. The type MIXED is for columns whose type varies by
    row, as in SQLite. Each such value starts with a letter for its type, and the result keeps that
    letter.
    """
    match kind:
        case SqlType.MIXED:
            whens = (
                f"WHEN '{letter}' THEN '{letter}' || {natural_form(f'{text}[2:]', own)}"
                for own, letter in LETTERS.items()
                if own not in (SqlType.STRING, SqlType.INTEGER, SqlType.DATE)
            )
            return f"CASE {text}[1] {' '.join(whens)} ELSE {text} END"
        case SqlType.DECIMAL:
            # DuckDB writes no 0 before the point of a type that has no digit there.
            whole = f"regexp_replace({text}, '^(-?)[.]', '\\10.')"
            trimmed = f"rtrim(rtrim({whole}, '0'), '.')"
            in_sqlite = f"WHEN contains({text}, 'e') THEN {without_exponent(text)}"
            return f"CASE {in_sqlite} WHEN contains({text}, '.') THEN {trimmed} ELSE {text} END"
        case SqlType.DOUBLE:
            return _scientific(f"CAST(TRY_CAST({text} AS DOUBLE) AS VARCHAR)", text)
        case SqlType.BOOLEAN:
            return f"CAST({text} IN ('t', 'true', '1') AS VARCHAR)"
        case SqlType.TIME | SqlType.DATE_TIME:
            return _with_zone(f"replace({text}, ' ', 'T')")
        case SqlType.BINARY:
            return f"upper({text})"
    return text


def without_exponent(double: str) -> str:
    """Return SQL that writes the text of a double such as `3.05E1` as `30.5`.

    A number that would need over 20 digits before its point, or 18 after it, stays as it is.
    """
    shortest = f"CAST(TRY_CAST({double} AS DOUBLE) AS VARCHAR)"
    decimal = f"CAST(TRY_CAST({shortest} AS DECIMAL(38, 18)) AS VARCHAR)"
    fixed = f"CASE WHEN CAST(CAST({decimal} AS DOUBLE) AS VARCHAR) = {shortest} THEN {decimal} END"
    is_plain = f"WHEN contains({shortest}, '.') THEN {shortest}"
    plain = f"CASE WHEN contains({shortest}, 'e') THEN {fixed} {is_plain} END"
    return f"coalesce(rtrim(rtrim({plain}, '0'), '.'), {double})"


def _scientific(shortest: str, given: str) -> str:
    """Return SQL that writes a double in XSD's scientific form, such as `3.0E1`.

    `shortest` is SQL for DuckDB's text of the double, such as `30.0` or `1e-05`. `given` is SQL for
    the text that the database sent.
    """
    mantissa = f"ltrim(split_part({shortest}, 'e', 1), '-')"
    digits = f"ltrim(replace({mantissa}, '.', ''), '0')"
    decimals = f"strlen(split_part({mantissa}, '.', 2))"
    stated = f"coalesce(TRY_CAST(split_part({shortest}, 'e', 2) AS INTEGER), 0)"
    sign = f"CASE WHEN starts_with({given}, '-') THEN '-' ELSE '' END"
    fraction = f"coalesce(nullif(rtrim({digits}[2:], '0'), ''), '0')"
    exponent = f"({stated} + strlen({digits}) - {decimals} - 1)"
    return (
        f"CASE WHEN {given} IS NULL THEN NULL WHEN contains({shortest}, 'nan') THEN 'NaN'"
        f" WHEN {shortest} IS NULL OR contains({shortest}, 'inf') THEN {sign} || 'INF'"
        f" WHEN {digits} = '' THEN {sign} || '0.0E0'"
        f" ELSE {sign} || {digits}[1] || '.' || {fraction} || 'E' || {exponent} END"
    )


def _with_zone(time: str) -> str:
    """Return SQL that normalises the fraction of a second and the time zone in the text `time`.

    For example, `10:00:00.50+01` becomes `10:00:00.5+01:00`, and the zone `+00` becomes `Z`.
    """
    for pattern, replacement in (
        (r"(?:(\.[0-9]*[1-9])|\.)0+($|[Z+-])", r"\1\2"),
        (r"(:[0-9.]+[+-][0-9]{2})$", r"\1:00"),
        (r"[+-]00:00$", "Z"),
    ):
        time = f"regexp_replace({time}, '{pattern}', '{replacement}')"
    return time
