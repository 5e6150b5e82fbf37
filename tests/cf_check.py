import tempfile
from pathlib import Path

from compliance_checker.runner import CheckSuite, ComplianceChecker


def assert_cf(path):
    """The CF-1.11 checker passes the file."""
    CheckSuite.load_all_available_checkers()
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.txt")
        passed, crashed = ComplianceChecker.run_checker(
            str(path), ["cf:1.11"], 0, "normal", output_filename=str(report)
        )
        assert passed and not crashed, report.read_text()
