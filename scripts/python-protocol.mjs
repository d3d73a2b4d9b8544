// Writes the Python SDK's copy of the protocol, or with --check says whether that is current. Run the build first.
// It is committed, so that pip can install the SDK with nothing but Python. The classes are made from the descriptors at
// run time, since generated code would be bound to one version of protobuf.
import { readFileSync, writeFileSync } from 'node:fs';
import { createFileRegistry, fromBinary, ScalarType } from '@bufbuild/protobuf';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';

const FOLDER = new URL('../python/src/gridloom/_protocol/', import.meta.url);
const descriptors = readFileSync(new URL('../dist/lib/descriptors.binpb', import.meta.url));
const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, descriptors));
const SCALARS = new Map([
  [ScalarType.STRING, 'str'],
  [ScalarType.BYTES, 'bytes'],
  [ScalarType.BOOL, 'bool'],
  [ScalarType.DOUBLE, 'float'],
]);

/** @param {import('@bufbuild/protobuf').DescField} field */
function typesOf(field) {
  const item = field.message?.name ?? SCALARS.get(field.scalar ?? ScalarType.INT32) ?? 'int';
  if (field.fieldKind === 'map') return { held: `MutableMapping[str, ${item}]`, given: `Mapping[str, ${item}]` };
  if (field.fieldKind !== 'list') return { held: item, given: item };
  return { held: `${field.message ? '_Messages' : 'MutableSequence'}[${item}]`, given: `Iterable[${item}]` };
}

/** @param {import('@bufbuild/protobuf').DescMessage} message */
function classOf({ name, fields: all }) {
  const fields = all.filter((field) => field.name !== 'from').map((field) => ({ name: field.name, ...typesOf(field) }));
  const parameters = fields.map((field) => `${field.name}: ${field.given} | None = ...`);
  const lines = [
    ...fields.map((field) => `${field.name}: ${field.held}`),
    `def __init__(${['self', ...(fields.length > 0 ? ['*'] : []), ...parameters].join(', ')}) -> None: ...`,
  ];
  // A field may be named as a type is.
  const text = lines.map((line) => `    ${line}\n`).join('');
  return `class ${name}(_Message):\n${text.replace(/(: |\[)bytes\b/g, '$1builtins.bytes')}`;
}

const types = [...registry].filter(({ kind }) => kind === 'message' || kind === 'enum');
const stub = `# Written by scripts/python-protocol.mjs.
import builtins
from collections.abc import Iterable, Mapping, MutableMapping, MutableSequence
from typing import TypeVar

from typing_extensions import Self

_Item = TypeVar("_Item")

class _Messages(list[_Item]):
    def add(self) -> _Item: ...

class _Message:
    @classmethod
    def FromString(cls, data: bytes) -> Self: ...
    def SerializeToString(self) -> bytes: ...
    def ByteSize(self) -> int: ...
    def CopyFrom(self, other: Self) -> None: ...
    def SetInParent(self) -> None: ...
    def HasField(self, name: str) -> bool: ...
    def WhichOneof(self, name: str) -> str | None: ...

def enum_name(enum: str, number: int) -> str: ...
def enum_numbers(enum: str) -> dict[str, int]: ...
def path_for(request: type[_Message]) -> str: ...

${types.flatMap((type) => (type.kind === 'message' ? classOf(type) : [])).join('\n')}`;

for (const [name, content] of Object.entries({ 'descriptors.binpb': descriptors, 'messages.pyi': Buffer.from(stub) })) {
  const path = new URL(name, FOLDER);
  if (!process.argv.includes('--check')) writeFileSync(path, content);
  else if (!readFileSync(path).equals(content)) {
    console.error(`${name} is out of date: run node scripts/python-protocol.mjs`);
    process.exitCode = 1;
  }
}
