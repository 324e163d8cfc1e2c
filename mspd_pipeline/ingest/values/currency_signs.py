"""The signs and codes of currencies that may stand beside an amount."""

from collections.abc import Collection

_CODES = (
    "AED ARS AUD BDT BGN BHD BRL BWP CAD CHF CLP CNY COP CZK DKK EGP EUR GBP GHS HKD HUF IDR ILS INR ISK JOD "
    "JPY KES KRW KWD KZT LKR MAD MUR MXN MYR NAD NGN NOK NZD OMR PEN PHP PKR PLN QAR RON RSD RUB SAR SEK SGD "
    "THB TRY TWD TZS UAH UGX USD VND ZAR ZMW"
)
# Longest first, so that RON is not read as R.
CURRENCY = rf"(?:{_CODES.replace(' ', '|')}|[A-Z]{{0,2}}[$€£¥₹₦₩₽₺₪฿]|Rs\.?|R|kr\.?|zł|Kč)"
_MAY_MEAN = {
    "$": "USD CAD AUD NZD SGD HKD MXN NAD ARS CLP COP TWD",
    "£": "GBP EGP",
    "¥": "JPY CNY",
    "KR": "SEK NOK DKK ISK",
    "RS": "INR PKR LKR MUR",
    **{"€": "EUR", "₹": "INR", "₦": "NGN", "₩": "KRW", "₽": "RUB", "₺": "TRY", "₪": "ILS", "฿": "THB"},
    **{"R": "ZAR", "ZŁ": "PLN", "KČ": "CZK", "US$": "USD", "R$": "BRL", "N$": "NAD", "S$": "SGD"},
    **{"A$": "AUD", "AU$": "AUD", "C$": "CAD", "CA$": "CAD", "NZ$": "NZD", "HK$": "HKD"},
}


def currency_key(written: str) -> str:
    return written.strip().upper().rstrip(".")


def currency_of(written: str, others: Collection[str]) -> str:
    """A sign as the one code among `others` that it can mean. Anything else stands for itself."""
    key = currency_key(written)
    meant = set(_MAY_MEAN.get(key, "").split()) & set(map(currency_key, others))
    return meant.pop() if len(meant) == 1 else key
