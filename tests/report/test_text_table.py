from senr_matrad.report.text import Table


def test_names_stay_as_they_were_typed_and_columns_line_up():
    table = Table(["Name", "Gy"], [["007", "1.50"], ["1e3", "10"], ["脊髄", "2"], [" a\x1b", "3"]])
    lines = ["Name    Gy", "007   1.50", "1e3     10", "脊髄     2", " a\ufffd      3"]
    assert str(table).splitlines() == lines
