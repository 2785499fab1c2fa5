"""Runs a configuration's streams on Flink, over captured files or a Kafka topic."""

import argparse
import sys
from pathlib import Path

import orjson
from pyflink.common import Encoder, Types, WatermarkStrategy
from pyflink.common.serialization import SimpleStringSchema
from pyflink.datastream import OutputTag, ProcessFunction, StreamExecutionEnvironment
from pyflink.datastream.connectors.file_system import (
    BucketAssigner,
    FileSink,
    FileSource,
    RollingPolicy,
    StreamFormat,
)
from pyflink.datastream.connectors.hybrid_source import HybridSource

from driftline.engine.payloads.decoder import parse_json
from driftline.errors import BadMessage, Reason, UserError
from driftline.flink import REJECTED, STATE, estimate
from driftline.recordings.logs.documents import arrival_of, as_message

UNREADABLE = OutputTag("unreadable", Types.STRING())


class ReadCaptured(ProcessFunction):
    """From a line of {topic, payload, arrival} to the same as a tuple."""

    def process_element(self, line, ctx):
        line = line.lstrip("\ufeff").strip()
        if not line or line.startswith(("#", "//")):
            return
        try:
            document = parse_json(line.encode())
            if not (message := as_message(document)):
                raise BadMessage(Reason.BAD_SHAPE, 'expected {"topic": ..., "payload": ...}')
            stamp = ctx.timestamp() or 0  # Kafka's records have one.
            yield *message, arrival_of(document, stamp / 1000 if stamp > 0 else None)
        except BadMessage as error:
            fields = {"stream": None, "device": None, "reason": error.reason, "detail": str(error)}
            yield UNREADABLE, orjson.dumps({**fields, "line": line[:200]}).decode()


def as_line(message):
    return orjson.dumps({"topic": message[0], "payload": orjson.Fragment(message[1])}).decode()


def read_files(env, paths):
    """One reader takes the files in turn, which keeps each device's messages in order."""
    text = StreamFormat.text_line_format()
    first, *rest = (FileSource.for_record_stream_format(text, path).build() for path in paths)
    chain = HybridSource.builder(first)
    for source in rest:
        chain.add_source(source)
    lines = env.from_source(
        chain.build(), WatermarkStrategy.no_watermarks(), "files", Types.STRING()
    )
    return lines.uid("files").set_parallelism(1), 1


def read_kafka(env, servers, topic):
    """Not run: it needs Flink's Kafka connector."""
    from pyflink.datastream.connectors.kafka import KafkaSource

    source = KafkaSource.builder().set_bootstrap_servers(servers).set_topics(topic)
    source = source.set_value_only_deserializer(SimpleStringSchema()).build()
    lines = env.from_source(source, WatermarkStrategy.no_watermarks(), "kafka")
    return lines.uid("kafka"), env.get_parallelism()


def write(lines, directory, name):
    sink = (
        FileSink.for_row_format(f"{directory}/{name}", Encoder.simple_string_encoder())
        .with_bucket_assigner(BucketAssigner.base_path_bucket_assigner())
        .with_rolling_policy(RollingPolicy.on_checkpoint_rolling_policy())
    )
    lines.sink_to(sink.build()).name(name).uid(f"write-{name}")


def location(text):
    return text if "://" in text else str(Path(text).absolute())


def capture(text):
    if "://" not in text and not Path(text).is_file():
        raise argparse.ArgumentTypeError(f"{text} is not a file; name each one, oldest first")
    return location(text)


def main():
    parser = argparse.ArgumentParser(prog="submit", description=__doc__, allow_abbrev=False)
    parser.add_argument("config", help="a TOML configuration")
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--files", nargs="+", type=capture, metavar="FILE", help="oldest first")
    source.add_argument("--kafka", nargs=2, metavar=("SERVERS", "TOPIC"))
    parser.add_argument("--output", required=True, type=location, metavar="DIRECTORY")
    parser.add_argument("--start-from", metavar="EXPORT", help="from `driftline state export`")
    options = parser.parse_args()

    env = StreamExecutionEnvironment.get_execution_environment()
    if not env.get_checkpoint_config().is_checkpointing_enabled():
        env.enable_checkpointing(10_000)  # Output files are completed at checkpoints.
    if options.kafka:
        lines, readers = read_kafka(env, *options.kafka)
    else:
        lines, readers = read_files(env, options.files)
    messages = lines.process(ReadCaptured()).name("read").set_parallelism(readers)
    try:
        results = estimate(
            messages, options.config, start_from=options.start_from, live=bool(options.kafka)
        )
    except UserError as error:
        sys.exit(str(error))
    rejected = results.get_side_output(REJECTED).union(messages.get_side_output(UNREADABLE))
    write(results.map(as_line, Types.STRING()), options.output, "estimates")
    write(rejected, options.output, "rejected")
    write(results.get_side_output(STATE), options.output, "state")
    env.execute("driftline")


if __name__ == "__main__":
    main()
