"""Reads a results folder with libraries that share no code with Narrows, and prints what they find."""

import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import pandas
from hdrh.histogram import HdrHistogram
from hdrh.log import HistogramLogReader


def percentiles_ms(logs: list[Path]) -> dict[str, float]:
    merged = HdrHistogram(1, 10**12, 3)
    for log in logs:
        reader = HistogramLogReader(str(log), merged)
        merged.add(reader.get_next_interval_histogram())
        reader.close()
    wanted = {"p50": 50.0, "p90": 90.0, "p99": 99.0, "p999": 99.9}
    found = {name: merged.get_value_at_percentile(percent) / 1e6 for name, percent in wanted.items()}
    return found | {"count": merged.get_total_count(), "max": merged.get_max_value() / 1e6}


def main(folder: Path) -> None:
    tables = {str(path.relative_to(folder)): pandas.read_csv(path) for path in folder.rglob("*.csv")}
    drawings = [ElementTree.parse(path) for path in folder.rglob("*.svg")]
    logs = sorted(folder.glob("runs/*/link0_sojourn.hlog"))
    cells = {str(cell) for table in tables.values() for cell in table.select_dtypes(exclude="number").to_numpy().flat}
    found = {
        "numeric": {name: list(table.select_dtypes("number").columns) for name, table in tables.items()},
        "text": sorted(cells | {name for table in tables.values() for name in table.columns}),
        "point_queues": list(tables["points.csv"]["links.0.queue_mean_pkt.mean"]),
        "svg_tags": sorted({element.tag.split("}")[1] for drawing in drawings for element in drawing.iter()}),
        "first_run": percentiles_ms(logs[:1]),
        "first_three_runs": percentiles_ms(logs[:3]),
    }
    json.dump(found, sys.stdout)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
