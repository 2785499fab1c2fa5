"""The part of Sparkplug B's protobuf schema that holds numbers. Other fields are passed over."""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

_Field = descriptor_pb2.FieldDescriptorProto

# Text is declared as bytes, so that a name which is not UTF-8 spoils nothing else.
_MESSAGES = {
    "Payload": {"timestamp": (1, "uint64"), "metrics": (2, "*Metric"), "seq": (3, "uint64"),
                "uuid": (4, "bytes")},
    "Metric": {"name": (1, "bytes"), "alias": (2, "uint64"), "timestamp": (3, "uint64"),
               "datatype": (4, "uint32"), "is_historical": (5, "bool"), "is_null": (7, "bool"),
               "properties": (9, "Properties"), "int_value": (10, "uint32"),
               "long_value": (11, "uint64"), "float_value": (12, "float"),
               "double_value": (13, "double"), "boolean_value": (14, "bool"),
               "string_value": (15, "bytes"), "template_value": (18, "Template")},
    "Template": {"metrics": (2, "*Metric"), "is_definition": (5, "bool")},
    "Properties": {"keys": (1, "*bytes"), "values": (2, "*Property")},
    "Property": {"int_value": (3, "uint32"), "long_value": (4, "uint64")},
}  # fmt: skip


def _build() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", syntax="proto2")
    for title, fields in _MESSAGES.items():
        message = file.message_type.add(name=title)
        for name, (number, declared) in fields.items():
            kind = declared.removeprefix("*")
            label = _Field.LABEL_OPTIONAL if kind == declared else _Field.LABEL_REPEATED
            field = message.field.add(name=name, number=number, label=label)
            if kind in _MESSAGES:
                field.type, field.type_name = _Field.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = _Field.Type.Value(f"TYPE_{kind.upper()}")
            if name.endswith("_value"):
                if not message.oneof_decl:
                    message.oneof_decl.add(name="value")
                field.oneof_index = 0
    pool = descriptor_pool.DescriptorPool()  # Our own, so that no other copy of the schema clashes.
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Payload = _build()
