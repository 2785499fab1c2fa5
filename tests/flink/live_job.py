"""The operator in a job of one's own, over a directory that is watched and never ends."""

import json
import sys

from pyflink.common import Duration, Types, WatermarkStrategy
from pyflink.datastream import StreamExecutionEnvironment
from pyflink.datastream.connectors.file_system import FileSource, StreamFormat

from driftline.flink import STATE, estimate

config, watched, output, deploy = sys.argv[1:]
sys.path.append(deploy)
from job import write  # noqa: E402

env = StreamExecutionEnvironment.get_execution_environment()
source = FileSource.for_record_stream_format(StreamFormat.text_line_format(), watched)
source = source.monitor_continuously(Duration.of_seconds(1)).build()
lines = env.from_source(source, WatermarkStrategy.no_watermarks(), "watched").set_parallelism(1)
messages = lines.map(json.loads).set_parallelism(1)
messages = messages.map(lambda m: (m["topic"], json.dumps(m["payload"]), m["arrival"]))
results = estimate(messages.set_parallelism(1), config)
write(results.map(lambda each: each[1].decode(), Types.STRING()), output, "estimates")
write(results.get_side_output(STATE), output, "state")
env.execute()
