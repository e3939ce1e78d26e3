"""XML of the Bank of Russia and of ISS.

<ValCurs ID="R01235"><Record Date="03.03.2026" Id="R01235"><Nominal>1</Nominal><Value>77,1734</Value>...
<ValCurs Date="25.04.2026"><Valute><CharCode>USD</CharCode><Nominal>1</Nominal><Value>75,5273</Value>...
<soap:Envelope>...<ValuteData OnDate="20260425"><ValuteCursOnDate><Vnom>1</Vnom><Vcurs>75.5273</Vcurs><VchCode>USD...
<soap:Envelope>...<ValuteCursDynamic><CursDate>2026-03-03T00:00:00+03:00</CursDate><Vcode>R01235</Vcode><Vnom>1...
<document><data id="history"><rows><row SECID="RGBI" TRADEDATE="2026-10-15" CLOSE="111.68"/>...
"""

import io
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import ParseError, iterparse

from fixings.errors import InputError, quoted
from sources.files.grids import Grid, Typed, check_depth, rows_of_records


def load_xml(text: str, name: str) -> list[Grid]:
    root = _parse(text, name)
    if root.tag == "ValCurs":
        return [_bank_rates(root, name)]
    if root.tag == "document":
        return [_iss_block(block, name) for block in root.findall("data")]
    if records := root.findall(".//{*}ValuteCursOnDate") + root.findall(".//{*}ValuteCursDynamic"):
        return [_soap_rates(root, records, name)]
    if root.tag.endswith("}Envelope"):
        said = quoted(" ".join("".join(root.itertext()).split()))
        raise InputError(f"{name}: the SOAP reply holds no rates, only {said}; download it again")
    cause = f"XML with the root {quoted(root.tag)} is neither ISS's nor the Bank of Russia's"
    raise InputError(f"{name}: {cause}; save the table as CSV or xlsx")


def _parse(text: str, name: str) -> Element:
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            depth += 1 if event == "start" else -1
            check_depth(name, depth)
            root: Element = element  # the last element to end
    except DefusedXmlException:
        raise InputError(f"{name}: XML that declares entities is not read; remove its DOCTYPE") from None
    except (ParseError, UnicodeError) as error:
        raise InputError(f"{name}: not valid XML: {error}; download it again") from None
    return root


def _bank_rates(root: Element, name: str) -> Grid:
    if not len(root) and (message := (root.text or "").strip()):
        cause = f"the Bank of Russia's reply holds no rates, only {quoted(message)}"
        raise InputError(f"{name}: {cause}; download it again")
    rows = [["date", "charcode", "nominal", "rate"]]
    for number, record in enumerate(root, 1):
        if len(record.findall("Value")) > 1:
            raise InputError(f"{name}, record {number}: two values in one record; remove one")
        day = record.get("Date") or root.get("Date", "")
        currency = record.findtext("CharCode") or record.get("Id") or root.get("ID", "")
        value = Typed(record.findtext("Value", "").strip().replace(",", "."))
        rows.append([day.strip(), currency.strip(), record.findtext("Nominal", "").strip(), value])
    return Grid("ValCurs", list(enumerate(rows)))


def _soap_rates(root: Element, records: list[Element], name: str) -> Grid:
    """A reply for one day has its date on the set of records, or in the schema before them."""
    days = {day for node in root.iter() for key, day in node.items() if key.rpartition("}")[2] == "OnDate"}
    if len(days) > 1:
        raise InputError(f"{name}: the replies of several days are joined; import each by itself")
    rows = [["date", "charcode", "nominal", "rate"]]
    for number, record in enumerate(records, 1):
        if len(record.findall("{*}Vcurs")) > 1:
            raise InputError(f"{name}, record {number}: two values in one record; remove one")
        day, code, bank_id, nominal, value = (
            record.findtext(f"{{*}}{tag}", "").strip()
            for tag in ("CursDate", "VchCode", "Vcode", "Vnom", "Vcurs")
        )
        # The time is the midnight of the Bank's server, which says nothing.
        day = (day or min(days, default="")).partition("T")[0]
        rows.append([day, code or bank_id, Typed(nominal), Typed(value.replace(",", "."))])
    return Grid("ValuteData", list(enumerate(rows)))


def _iss_block(block: Element, name: str) -> Grid:
    records = [{key: text.strip() for key, text in row.items()} for row in block.findall("rows/row")]
    return Grid(block.get("id", ""), list(enumerate(rows_of_records(name, records))))
