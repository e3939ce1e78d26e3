"""XML of the Bank of Russia and of ISS.

<ValCurs ID="R01235"><Record Date="03.03.2026" Id="R01235"><Nominal>1</Nominal><Value>77,1734</Value>...
<ValCurs Date="25.04.2026"><Valute><CharCode>USD</CharCode><Nominal>1</Nominal><Value>75,5273</Value>...
<document><data id="history"><rows><row SECID="RGBI" TRADEDATE="2026-10-15" CLOSE="111.68"/>...
"""

import io
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import ParseError, iterparse

from fixings.errors import InputError, quoted
from sources.files.grids import Grid, Typed, too_large
from sources.files.limits import MAX_CELLS, MAX_DEPTH


def load_xml(text: str, name: str) -> list[Grid]:
    root = _parse(text, name)
    if root.tag == "ValCurs":
        return [_bank_rates(root, name)]
    if root.tag == "document":
        return [_iss_block(block, name) for block in root.findall("data")]
    raise InputError(
        f"{name}: XML with the root {quoted(root.tag)} is neither ISS's nor the Bank of Russia's"
    )


def _parse(text: str, name: str) -> Element:
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                raise too_large(name, "the nesting", f"{MAX_DEPTH} levels")
            root: Element = element  # the last element to end
    except DefusedXmlException:
        raise InputError(f"{name}: XML that declares entities is not read") from None
    except (ParseError, UnicodeError) as error:
        raise InputError(f"{name}: not valid XML: {error}") from None
    return root


def _bank_rates(root: Element, name: str) -> Grid:
    if not len(root) and (message := (root.text or "").strip()):
        raise InputError(f"{name}: the Bank of Russia's reply holds no rates, only {quoted(message)}")
    rows = [["date", "charcode", "nominal", "rate"]]
    for number, item in enumerate(root, 1):
        if len(item.findall("Value")) > 1:
            raise InputError(f"{name}, record {number}: two values in one record")
        day = item.get("Date") or root.get("Date", "")
        currency = item.findtext("CharCode") or item.get("Id") or root.get("ID", "")
        value = Typed(item.findtext("Value", "").strip().replace(",", "."))
        rows.append([day.strip(), currency.strip(), item.findtext("Nominal", "").strip(), value])
    return Grid("ValCurs", list(enumerate(rows)))


def _iss_block(block: Element, name: str) -> Grid:
    items = block.findall("rows/row")
    keys = list({key: None for item in items for key in item.attrib})
    if len(keys) * len(items) > MAX_CELLS:
        raise too_large(name, "the number of cells", f"{MAX_CELLS:,}")
    rows = [keys, *([item.get(key, "").strip() for key in keys] for item in items)]
    return Grid(block.get("id", ""), list(enumerate(rows)))
