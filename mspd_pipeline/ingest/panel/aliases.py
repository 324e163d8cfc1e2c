"""What lenders call our columns. These are only ever suggested: no column is read under such a name."""

import re
from collections.abc import Iterable

from mspd_pipeline.ingest.values.headers import name_key

_ALIASES = {
    "loan_id": "loan id, loan no, loan number, loan nr, loan ref, loan key, loan identifier, "
    "loan sequence number, account id, account no, account number, account nr, account ref, acct id, "
    "acct no, acct num, acct nbr, acc no, acc id, contract id, contract no, contract number, agreement id, "
    "agreement no, agreement number, facility id, exposure id, deal id, loan, account, acct, contract, "
    "vertragsnummer, kontonummer, id",
    "month": "reporting month, reporting date, reporting period, report date, report month, rpt date, "
    "rpt dt, monthly reporting period, as of date, as of dt, as of, as at date, as at, as of month, "
    "snapshot date, snapshot dt, snapshot month, snap date, snap dt, snapshot, month end, month end date, "
    "cut off date, observation date, observation month, obs date, obs month, period end, period, yyyymm, "
    "year month, months balance, data date, business date, stichtag, monat, mois, mes, periode, periodo, "
    "datum, fecha, date, dt",
    "year": "reporting year, yr, jahr, annee, année, año, ano, anno",
    "days_past_due": "dpd, days overdue, overdue days, days in arrears, arrears days, days late, "
    "days delinquent, delinquency days, delinq days, past due days, dpd bucket, dpd days, sk dpd, "
    "arrears bucket, bucket, verzugstage, jours de retard, dias mora, dias atraso",
    "payments_in_arrears": "mia, months in arrears, mths in arrears, instalments in arrears, "
    "installments in arrears, missed payments, payments missed, payments behind, payments late, "
    "months delinquent, months past due, cycles delinquent, delinquency status, delq status, dlq status, "
    "delinquency",
    "arrears": "arrears amount, arrears amt, arrears balance, arr amt, amount overdue, overdue amount, "
    "overdue amt, amount past due, past due amount, rückstand",
    "instalment": "instalment amount, installment amount, instalment amt, inst amt, monthly payment, "
    "monthly instalment, scheduled payment, payment due, payment amount, pmt amt, pmt, emi, cuota, "
    "mensualité",
    "principal": "original balance, original principal, original amount, orig balance, orig bal, orig amt, "
    "orig amount, orig upb, original upb, loan amount, loan amt, loan amnt, amount financed, "
    "amount granted, funded amount, disbursed amount, darlehensbetrag",
    "balance": "current balance, outstanding balance, closing balance, principal balance, cur bal, "
    "curr bal, os bal, bal amt, bal, current upb, upb, outstanding, exposure, saldo, restschuld, solde, "
    "encours",
    "interest_rate": "current interest rate, current rate, int rate, int rt, nominal rate, annual rate, "
    "note rate, apr, rate, zinssatz, taux, tasa",
    "origination_month": "origination date, orig date, orig dt, orig month, open date, open dt, "
    "date opened, start date, issue date, issue d, disbursement date, disbursal date, booking date, "
    "inception date, vintage",
    "term": "original term, orig term, loan term, term months, term mths, tenor, tenure, laufzeit, durée, "
    "plazo",
    "remaining_term": "remaining months, months remaining, months to maturity, rem term, residual term, "
    "restlaufzeit",
    "maturity_date": "maturity, maturity dt, mat date, mat dt, expiry date",
    "closure": "closure reason, close reason, closure code, close code, closure type, termination reason, "
    "exit reason, zero balance code, final status, loan status, account status, acct status, status",
    "closure_date": "close date, close dt, closed date, date closed, termination date, exit date, "
    "zero balance date",
    "default_flag": "default, defaulted, in default, is default, default ind, default indicator, npl flag, "
    "utp",
    "currency": "currency code, currency cd, ccy, währung, devise, moneda, valuta",
    "limit": "credit line, facility limit, card limit, limit amount, limit bal",
    "forborne": "forbearance, forbearance flag, forborne flag, restructured",
    "stage": "ifrs9 stage, ifrs 9 stage, ifrs stage",
    "payment_method": "pay method, payment type, payment channel",
}
_SHORT_FOR = {
    **{
        "amt": "amount",
        "arr": "arrears",
        "bal": "balance",
        "cur": "current",
        "curr": "current",
        "dt": "date",
    },
    **{"inst": "instalment", "int": "interest", "ln": "loan", "mth": "monthly", "orig": "original"},
    **{"pmt": "payment", "prin": "principal", "rt": "rate", "schd": "scheduled", "sched": "scheduled"},
    **{"trm": "term"},
}


def likely_headers(name: str, headers: Iterable[str]) -> list[str]:
    """The headers that may be one of our columns, the likeliest first."""
    keys = _keys(name)
    found = {header: keys.index(key) for header in headers if (key := _key(header)) in keys}
    return sorted(found, key=lambda header: found[header])


def similar_headers(name: str, headers: Iterable[str]) -> list[str]:
    """The headers that have a long name for one of our columns within them, the shortest first."""
    keys = [key for key in _keys(name) if len(key) >= 7 or key == "dpd"]
    spellings = {header: f"{_key(header)} {_in_full(header)}" for header in headers}
    return sorted(
        (header for header, spelt in spellings.items() if any(key in spelt for key in keys)), key=len
    )


def _in_full(header: str) -> str:
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", header)
    return "".join(_SHORT_FOR.get(word, word) for word in map(str.lower, words))


def _keys(name: str) -> list[str]:
    return [name_key(alias) for alias in (name, *_ALIASES.get(name, "").split(", ")) if alias]


def _key(header: str) -> str:
    """A unit in brackets, as in "Rate (%)", does not count."""
    return name_key(header.replace("#", " no").partition("(")[0].strip("%*: "))
