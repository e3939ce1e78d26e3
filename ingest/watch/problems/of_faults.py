"""A contract that cannot be worked out at all."""

from datetime import date, timedelta

from fixings.contracts import Contract
from ingest.intake.faults import Fault
from store.alerts import Problem, Severity

KIND = "contract-fault"

# Its dates may be the very thing that is unknown, so its month tells how near its price is.
_CRITICAL_BEFORE_ITS_MONTH = timedelta(days=7)


def fault_problem(contract: Contract, fault: Fault, is_released: bool, today: date) -> Problem:
    is_near = today >= contract.month_start - _CRITICAL_BEFORE_ITS_MONTH
    severity: Severity = "critical" if is_near and not is_released else "warning"
    effect = "Clearing may get no price for it until this is mended"
    if is_released:
        effect = "Its released price stays as it is, but is not watched for corrections"
    advice = " The daemon's log has the traceback." if fault.traceback else ""
    cause = fault.cause[:1].upper() + fault.cause[1:]
    message = f"{cause}. {effect}. Other contracts are not affected.{advice}"
    title = f"{contract}: it cannot be worked out"
    return Problem(f"{KIND}:{contract}", KIND, severity, contract.code, title, message)
