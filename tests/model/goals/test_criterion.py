"""Each spelling means one goal, or is refused without a suggestion of another."""

import re

import pytest

from senr_matrad import SenrError
from senr_matrad.model.goals.criterion import criterion_of

SPELLINGS = {
    "Mean[Gy] <= 26": ["Dmean < 26 Gy", "MeanDose ≤ 26 CGE", "Mean dose [Gy(RBE)] <= 26"],
    "Max[Gy] <= 45": ["Max Dose <= 45 GyE", "D_max<45Gy", "Max point dose < 45 Gy (RBE)"],
    "Max[cGy] <= 4500": ["Maximum <= 4500 cGy"],
    "D0.03cc[Gy] <= 45": ["D0.03cm³ <= 45 Gy", "D_0,03 ml < 45Gy"],
    "D95%[Gy] >= 57": ["D95 >= 57 Gy", "D_95[Gy] >= 57"],
    "D2%[%] <= 107": ["D2 <= 107%"],
    "D99.5%[%] >= 90": ["D99.5 >= 90%"],
    "D50%[Gy] >= 60": ["Median[Gy] >= 60", "Dmedian > 60 Gy"],
    "V20Gy[%] <= 30": ["V20 < 30%", "V20CGE <= 30 %"],
    "CV20Gy[cc] >= 1.5": ["cv20gy >= 1.5 cc"],
    "CV50%[%] max": ["CV50% maximise"],
    "DC700cc[Gy] <= 15": ["DC700cc < 15Gy"],
    "DC30%[%] min": ["DC30%[%] ALARA"],
    "gEUD8[Gy] min": ["gEUD(a=8) ALARA", "EUD8 min", "gEUD(8)[Gy] as low as possible"],
    "gEUD-10[Gy] >= 60": ["gEUD(a = \u221210) >= 60 Gy"],
    "CI95% <= 1.8": ["CI 95 % < 1,8"],
    "HI <= 0.1": ["Homogeneity index < 0.1"],
    "Min[Gy] max": ["Dmin max"],
    "Mean[EQD2Gy] <= 20": ["Dmean <= 20 Gy EQD2", "EQD2 Dmean <= 20 Gy", "Mean[EQD2] <= 20"],
    "Max(a/b=3)[EQD2Gy] <= 54": [
        "Max(3)[EQD2Gy] <= 54",
        "Max[EQD2Gy(3)] <= 54",
        "Dmax <= 54 Gy EQD2 (\u03b1/β = 3 Gy)",
        "Max[EQD2_3] <= 54",
    ],
    "V50EQD2Gy(a/b=2.5)[%] <= 30": ["V50EQD2Gy(2.5) <= 30%"],
    "gEUD8(a/b=3)[EQD2Gy] min": ["gEUD(8)(3)[EQD2Gy] min"],
    "LETxDose D2%[Gy keV/um] <= 600": ["LETxD D2 < 600"],
}


@pytest.mark.parametrize("plain", SPELLINGS)
def test_spellings(plain):
    assert {str(criterion_of(text)) for text in [plain, *SPELLINGS[plain]]} == {plain}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("D_1.2 <= 7 Gy", r"'D1.2%\[Gy\] <= 7' or 'D1.2cc\[Gy\] <= 7'"),
        ("D0.03 <= 45 Gy", "lacks a unit"),
        ("D_5 <= 12 Gy", "lacks a unit"),
        ("D700 <= 9 Gy", "lacks a unit"),
        ("V95 >= 98%", "lacks a unit"),
        ("V50 <= 60%", "lacks a unit"),
        ("CV20Gy >= 1.5", r"'CV20Gy\[%\] >= 1.5' or 'CV20Gy\[cc\] >= 1.5'"),
        ("Max[Gy] <= 4500", "a dose of 4500 Gy"),
        ("V2000Gy[%] <= 30", "a dose of 2000 Gy"),
        ("CV20Gy[%] >= 700", "over 100%"),
        ("HI <= 1.1", "not supported"),
        ("HI >= 0.1", "not supported"),
        ("HI <= 10%", "wrong one"),
        ("CI <= 1.2", "needs its dose level"),
        ("gEUD0[Gy] min", "exponent"),
        ("Mean(a/b=0)[EQD2Gy] min", "alpha/beta"),
        ("EQD2 Mean[%] <= 50", "must be in Gy"),
        ("Mean[cGy EQD2] <= 2000", "must be in Gy"),
        ("LETxDose gEUD8 <= 100", "not a goal on LET"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(SenrError, match=message):
        criterion_of(text)


@pytest.mark.parametrize(
    "text",
    [
        *("GI <= 3", "NTCP <= 5%", "D2cm <= 50%", "Mean[BED] <= 60", "Max <= 100 Gy3", "Mix <= 3"),
        *("Mean(a/b=3)[Gy] <= 20", "V20Gy = 30%", "Max[Gy] <= -1", "Volume >= 700 cc", "EQD2"),
    ],
)
def test_what_is_not_supported_gets_no_suggestion(text):
    with pytest.raises(SenrError, match="not supported") as refusal:
        criterion_of(text)
    assert re.findall("'(.*?)'", str(refusal.value)) == [text]


def test_a_suggestion_keeps_the_sign_the_number_and_the_unit():
    with pytest.raises(SenrError, match=r"spelling is 'Mean\[EQD2Gy\] >= 20.5'"):
        criterion_of("Maen > 20,5 Gy EQD2")
