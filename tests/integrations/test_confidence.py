import pytest

from mxtorch.integrations.datasets import parse_dataset

datasets = pytest.importorskip("datasets")


def test_a_dataset_gets_confidences_and_one_warning_that_they_are_uncalibrated(model, parser, caplog):
    texts = ["The man saw a dog in the park.", "It barked.", None]
    expected = list(parser.parse_many(texts[:2], confidence=True))
    caplog.clear()
    parsed = parse_dataset(datasets.Dataset.from_dict({"text": texts}), model=model, batch_size=1, confidence=True)
    rows = parsed.to_list()
    assert rows[0]["spans"] == [span._asdict() for span in expected[0].spans]
    assert [row["expected_f1"] for row in rows] == [*(parse.expected_f1 for parse in expected), None]
    assert [row["calibrated"] for row in rows] == [False, False, None]
    assert caplog.text.count("uncalibrated") == 1
