"""The messages of `gridloom.v1`, made for whichever protobuf is installed. messages.pyi has their types."""

from pathlib import Path

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

# Its own pool, so that a program may also use classes that it has generated from the same files.
_pool = descriptor_pool.DescriptorPool()
_paths = {}

for _file in descriptor_pb2.FileDescriptorSet.FromString(
    Path(__file__).with_name("descriptors.binpb").read_bytes()
).file:
    _pool.Add(_file)
    _described = _pool.FindFileByName(_file.name)
    for _name, _message in _described.message_types_by_name.items():
        globals()[_name] = message_factory.GetMessageClass(_message)
    for _service in _described.services_by_name.values():
        _paths.update({method.input_type.name: f"/{_service.full_name}/{method.name}" for method in _service.methods})


def path_for(request):
    """Each method has a request of its own."""
    return _paths[request.DESCRIPTOR.name]


def enum_numbers(enum):
    """By the names that users write: `least-recent` for `SELECTION_LEAST_RECENT`."""
    values = _pool.FindEnumTypeByName(f"gridloom.v1.{enum}").values
    skipped = len(values[0].name) - len("UNSPECIFIED")
    return {value.name[skipped:].lower().replace("_", "-"): value.number for value in values}


_names = {}


def enum_name(enum, number):
    if enum not in _names:
        _names[enum] = {value: name for name, value in enum_numbers(enum).items()}
    return _names[enum].get(number, "unknown")
