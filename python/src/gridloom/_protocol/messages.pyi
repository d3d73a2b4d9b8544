# Written by scripts/python-protocol.mjs.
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

class Duration(_Message):
    seconds: int
    nanos: int
    def __init__(self, *, seconds: int | None = ..., nanos: int | None = ...) -> None: ...

class Timestamp(_Message):
    seconds: int
    nanos: int
    def __init__(self, *, seconds: int | None = ..., nanos: int | None = ...) -> None: ...

class Token(_Message):
    id: str
    name: str
    role: str
    created_at: Timestamp
    expires_at: Timestamp
    revoked_at: Timestamp
    pools: MutableSequence[str]
    def __init__(self, *, id: str | None = ..., name: str | None = ..., role: str | None = ..., created_at: Timestamp | None = ..., expires_at: Timestamp | None = ..., revoked_at: Timestamp | None = ..., pools: Iterable[str] | None = ...) -> None: ...

class CreateTokenRequest(_Message):
    name: str
    role: str
    expires_in: Duration
    sign_in: bool
    pools: MutableSequence[str]
    def __init__(self, *, name: str | None = ..., role: str | None = ..., expires_in: Duration | None = ..., sign_in: bool | None = ..., pools: Iterable[str] | None = ...) -> None: ...

class CreateTokenResponse(_Message):
    token: Token
    secret: str
    def __init__(self, *, token: Token | None = ..., secret: str | None = ...) -> None: ...

class ListTokensRequest(_Message):
    limit: int
    cursor: str
    def __init__(self, *, limit: int | None = ..., cursor: str | None = ...) -> None: ...

class ListTokensResponse(_Message):
    tokens: _Messages[Token]
    next_cursor: str
    def __init__(self, *, tokens: Iterable[Token] | None = ..., next_cursor: str | None = ...) -> None: ...

class RevokeTokenRequest(_Message):
    id: str
    def __init__(self, *, id: str | None = ...) -> None: ...

class RevokeTokenResponse(_Message):
    def __init__(self) -> None: ...

class AllowWebhookRequest(_Message):
    url: str
    def __init__(self, *, url: str | None = ...) -> None: ...

class AllowWebhookResponse(_Message):
    url: str
    secret: str
    def __init__(self, *, url: str | None = ..., secret: str | None = ...) -> None: ...

class ListWebhooksRequest(_Message):
    def __init__(self) -> None: ...

class ListWebhooksResponse(_Message):
    urls: MutableSequence[str]
    def __init__(self, *, urls: Iterable[str] | None = ...) -> None: ...

class RemoveWebhookRequest(_Message):
    url: str
    def __init__(self, *, url: str | None = ...) -> None: ...

class RemoveWebhookResponse(_Message):
    def __init__(self) -> None: ...

class AuditEntry(_Message):
    at: Timestamp
    actor: str
    action: str
    target: str
    detail: str
    def __init__(self, *, at: Timestamp | None = ..., actor: str | None = ..., action: str | None = ..., target: str | None = ..., detail: str | None = ...) -> None: ...

class ListAuditEntriesRequest(_Message):
    limit: int
    cursor: str
    def __init__(self, *, limit: int | None = ..., cursor: str | None = ...) -> None: ...

class ListAuditEntriesResponse(_Message):
    entries: _Messages[AuditEntry]
    next_cursor: str
    def __init__(self, *, entries: Iterable[AuditEntry] | None = ..., next_cursor: str | None = ...) -> None: ...

class Struct(_Message):
    fields: MutableMapping[str, Value]
    def __init__(self, *, fields: Mapping[str, Value] | None = ...) -> None: ...

class Value(_Message):
    null_value: int
    number_value: float
    string_value: str
    bool_value: bool
    struct_value: Struct
    list_value: ListValue
    def __init__(self, *, null_value: int | None = ..., number_value: float | None = ..., string_value: str | None = ..., bool_value: bool | None = ..., struct_value: Struct | None = ..., list_value: ListValue | None = ...) -> None: ...

class ListValue(_Message):
    values: _Messages[Value]
    def __init__(self, *, values: Iterable[Value] | None = ...) -> None: ...

class PropertyValue(_Message):
    text: str
    number: float
    flag: bool
    def __init__(self, *, text: str | None = ..., number: float | None = ..., flag: bool | None = ...) -> None: ...

class Comparison(_Message):
    property: str
    op: int
    values: _Messages[PropertyValue]
    if_missing: bool
    def __init__(self, *, property: str | None = ..., op: int | None = ..., values: Iterable[PropertyValue] | None = ..., if_missing: bool | None = ...) -> None: ...

class Conditions(_Message):
    conditions: _Messages[Condition]
    def __init__(self, *, conditions: Iterable[Condition] | None = ...) -> None: ...

class Condition(_Message):
    comparison: Comparison
    all: Conditions
    any: Conditions
    negated: Condition
    cel: str
    def __init__(self, *, comparison: Comparison | None = ..., all: Conditions | None = ..., any: Conditions | None = ..., negated: Condition | None = ..., cel: str | None = ...) -> None: ...

class Preference(_Message):
    condition: Condition
    score: float
    def __init__(self, *, condition: Condition | None = ..., score: float | None = ...) -> None: ...

class Needs(_Message):
    require: _Messages[Condition]
    prefer: _Messages[Preference]
    resources: MutableMapping[str, int]
    limits: MutableSequence[str]
    queue_jump: bool
    max_retries: int
    features: MutableSequence[str]
    def __init__(self, *, require: Iterable[Condition] | None = ..., prefer: Iterable[Preference] | None = ..., resources: Mapping[str, int] | None = ..., limits: Iterable[str] | None = ..., queue_jump: bool | None = ..., max_retries: int | None = ..., features: Iterable[str] | None = ...) -> None: ...

class Engine(_Message):
    name: str
    pool: str
    state: int
    slots: int
    running: int
    properties: MutableMapping[str, PropertyValue]
    broker: str
    changed_at: Timestamp
    tier: str
    def __init__(self, *, name: str | None = ..., pool: str | None = ..., state: int | None = ..., slots: int | None = ..., running: int | None = ..., properties: Mapping[str, PropertyValue] | None = ..., broker: str | None = ..., changed_at: Timestamp | None = ..., tier: str | None = ...) -> None: ...

class ListEnginesRequest(_Message):
    limit: int
    cursor: str
    all: bool
    def __init__(self, *, limit: int | None = ..., cursor: str | None = ..., all: bool | None = ...) -> None: ...

class ListEnginesResponse(_Message):
    engines: _Messages[Engine]
    next_cursor: str
    def __init__(self, *, engines: Iterable[Engine] | None = ..., next_cursor: str | None = ...) -> None: ...

class UpdateEngineRequest(_Message):
    name: str
    properties: MutableMapping[str, PropertyValue]
    drain: bool
    now: bool
    def __init__(self, *, name: str | None = ..., properties: Mapping[str, PropertyValue] | None = ..., drain: bool | None = ..., now: bool | None = ...) -> None: ...

class UpdateGroupRequest(_Message):
    name: str
    drain: bool
    now: bool
    def __init__(self, *, name: str | None = ..., drain: bool | None = ..., now: bool | None = ...) -> None: ...

class UpdateGroupResponse(_Message):
    def __init__(self) -> None: ...

class UpdateEngineResponse(_Message):
    engine: Engine
    def __init__(self, *, engine: Engine | None = ...) -> None: ...

class ClearBlacklistsRequest(_Message):
    name: str
    def __init__(self, *, name: str | None = ...) -> None: ...

class ClearBlacklistsResponse(_Message):
    def __init__(self) -> None: ...

class Listing(_Message):
    session_id: str
    engine: str
    failures: int
    def __init__(self, *, session_id: str | None = ..., engine: str | None = ..., failures: int | None = ...) -> None: ...

class ListBlacklistsRequest(_Message):
    session_id: str
    grey: bool
    limit: int
    cursor: str
    def __init__(self, *, session_id: str | None = ..., grey: bool | None = ..., limit: int | None = ..., cursor: str | None = ...) -> None: ...

class ListBlacklistsResponse(_Message):
    listings: _Messages[Listing]
    next_cursor: str
    def __init__(self, *, listings: Iterable[Listing] | None = ..., next_cursor: str | None = ...) -> None: ...

class SetBlacklistedRequest(_Message):
    session_id: str
    engine: str
    blacklisted: bool
    def __init__(self, *, session_id: str | None = ..., engine: str | None = ..., blacklisted: bool | None = ...) -> None: ...

class SetBlacklistedResponse(_Message):
    def __init__(self) -> None: ...

class Pool(_Message):
    name: str
    settings: Struct
    scheduler: str
    def __init__(self, *, name: str | None = ..., settings: Struct | None = ..., scheduler: str | None = ...) -> None: ...

class ListPoolsRequest(_Message):
    def __init__(self) -> None: ...

class ListPoolsResponse(_Message):
    pools: _Messages[Pool]
    def __init__(self, *, pools: Iterable[Pool] | None = ...) -> None: ...

class GetPoolRequest(_Message):
    name: str
    def __init__(self, *, name: str | None = ...) -> None: ...

class GetPoolResponse(_Message):
    pool: Pool
    def __init__(self, *, pool: Pool | None = ...) -> None: ...

class UpdatePoolRequest(_Message):
    name: str
    patch: Struct
    def __init__(self, *, name: str | None = ..., patch: Struct | None = ...) -> None: ...

class UpdatePoolResponse(_Message):
    pool: Pool
    def __init__(self, *, pool: Pool | None = ...) -> None: ...

class User(_Message):
    name: str
    scheme: str
    scheme_locked: bool
    quota_bytes: int
    stored_bytes: int
    def __init__(self, *, name: str | None = ..., scheme: str | None = ..., scheme_locked: bool | None = ..., quota_bytes: int | None = ..., stored_bytes: int | None = ...) -> None: ...

class GetUserRequest(_Message):
    name: str
    def __init__(self, *, name: str | None = ...) -> None: ...

class GetUserResponse(_Message):
    user: User
    def __init__(self, *, user: User | None = ...) -> None: ...

class UpdateUserRequest(_Message):
    name: str
    scheme: str
    scheme_locked: bool
    quota_bytes: int
    def __init__(self, *, name: str | None = ..., scheme: str | None = ..., scheme_locked: bool | None = ..., quota_bytes: int | None = ...) -> None: ...

class UpdateUserResponse(_Message):
    user: User
    def __init__(self, *, user: User | None = ...) -> None: ...

class Payload(_Message):
    json: str
    raw: builtins.bytes
    json_blob: str
    raw_blob: str
    cbor: builtins.bytes
    cbor_blob: str
    def __init__(self, *, json: str | None = ..., raw: builtins.bytes | None = ..., json_blob: str | None = ..., raw_blob: str | None = ..., cbor: builtins.bytes | None = ..., cbor_blob: str | None = ...) -> None: ...

class PutBlobRequest(_Message):
    data: builtins.bytes
    def __init__(self, *, data: builtins.bytes | None = ...) -> None: ...

class PutBlobResponse(_Message):
    hash: str
    def __init__(self, *, hash: str | None = ...) -> None: ...

class GetBlobRequest(_Message):
    hash: str
    offset: int
    def __init__(self, *, hash: str | None = ..., offset: int | None = ...) -> None: ...

class GetBlobResponse(_Message):
    data: builtins.bytes
    total_bytes: int
    def __init__(self, *, data: builtins.bytes | None = ..., total_bytes: int | None = ...) -> None: ...

class HasBlobRequest(_Message):
    hash: str
    def __init__(self, *, hash: str | None = ...) -> None: ...

class HasBlobResponse(_Message):
    stored: bool
    def __init__(self, *, stored: bool | None = ...) -> None: ...

class PutBlobsRequest(_Message):
    blobs: MutableSequence[builtins.bytes]
    def __init__(self, *, blobs: Iterable[builtins.bytes] | None = ...) -> None: ...

class PutBlobsResponse(_Message):
    hashes: MutableSequence[str]
    def __init__(self, *, hashes: Iterable[str] | None = ...) -> None: ...

class GetBlobsRequest(_Message):
    hashes: MutableSequence[str]
    def __init__(self, *, hashes: Iterable[str] | None = ...) -> None: ...

class BlobContent(_Message):
    data: builtins.bytes
    total_bytes: int
    error: str
    def __init__(self, *, data: builtins.bytes | None = ..., total_bytes: int | None = ..., error: str | None = ...) -> None: ...

class GetBlobsResponse(_Message):
    blobs: _Messages[BlobContent]
    def __init__(self, *, blobs: Iterable[BlobContent] | None = ...) -> None: ...

class HasBlobsRequest(_Message):
    hashes: MutableSequence[str]
    def __init__(self, *, hashes: Iterable[str] | None = ...) -> None: ...

class HasBlobsResponse(_Message):
    stored: MutableSequence[bool]
    def __init__(self, *, stored: Iterable[bool] | None = ...) -> None: ...

class TaskSpec(_Message):
    name: str
    input: Payload
    command: Command
    barrier: Barrier
    needs: Needs
    affinity: str
    data: MutableSequence[str]
    after: _Messages[Dependency]
    fail_on_dependency_failure: bool
    cleanup: int
    skip: bool
    path: MutableSequence[str]
    labels: MutableMapping[str, str]
    references: _Messages[Reference]
    def __init__(self, *, name: str | None = ..., input: Payload | None = ..., command: Command | None = ..., barrier: Barrier | None = ..., needs: Needs | None = ..., affinity: str | None = ..., data: Iterable[str] | None = ..., after: Iterable[Dependency] | None = ..., fail_on_dependency_failure: bool | None = ..., cleanup: int | None = ..., skip: bool | None = ..., path: Iterable[str] | None = ..., labels: Mapping[str, str] | None = ..., references: Iterable[Reference] | None = ...) -> None: ...

class Reference(_Message):
    session_id: str
    index: int
    def __init__(self, *, session_id: str | None = ..., index: int | None = ...) -> None: ...

class Barrier(_Message):
    check: bool
    def __init__(self, *, check: bool | None = ...) -> None: ...

class IndexRange(_Message):
    first: int
    last: int
    def __init__(self, *, first: int | None = ..., last: int | None = ...) -> None: ...

class Dependency(_Message):
    session_id: str
    name: str
    range: IndexRange
    previous: int
    def __init__(self, *, session_id: str | None = ..., name: str | None = ..., range: IndexRange | None = ..., previous: int | None = ...) -> None: ...

class Expansion(_Message):
    limits: MutableSequence[str]
    path: MutableSequence[str]
    submitter: str
    submitter_has_engine: bool
    slots: int
    job_has_service: bool
    max_retries: int
    def __init__(self, *, limits: Iterable[str] | None = ..., path: Iterable[str] | None = ..., submitter: str | None = ..., submitter_has_engine: bool | None = ..., slots: int | None = ..., job_has_service: bool | None = ..., max_retries: int | None = ...) -> None: ...

class Command(_Message):
    run: str
    argv: MutableSequence[str]
    cwd: str
    env: MutableMapping[str, str]
    stdin: str
    persistent: bool
    status_lines: bool
    substitute: bool
    retry_on_exit_codes: MutableSequence[int]
    max_time: Duration
    expand: Expansion
    files: Files
    cwd_optional: bool
    def __init__(self, *, run: str | None = ..., argv: Iterable[str] | None = ..., cwd: str | None = ..., env: Mapping[str, str] | None = ..., stdin: str | None = ..., persistent: bool | None = ..., status_lines: bool | None = ..., substitute: bool | None = ..., retry_on_exit_codes: Iterable[int] | None = ..., max_time: Duration | None = ..., expand: Expansion | None = ..., files: Files | None = ..., cwd_optional: bool | None = ...) -> None: ...

class Files(_Message):
    paths: MutableSequence[str]
    inputs: Payload
    sources: _Messages[Dependency]
    outputs: MutableSequence[str]
    def __init__(self, *, paths: Iterable[str] | None = ..., inputs: Payload | None = ..., sources: Iterable[Dependency] | None = ..., outputs: Iterable[str] | None = ...) -> None: ...

class TaskOutputs(_Message):
    index: int
    name: str
    state: int
    files: Payload
    def __init__(self, *, index: int | None = ..., name: str | None = ..., state: int | None = ..., files: Payload | None = ...) -> None: ...

class Usage(_Message):
    pid: int
    signal: int
    cpu_ms: float
    peak_memory_bytes: int
    stdout_bytes: int
    stderr_bytes: int
    def __init__(self, *, pid: int | None = ..., signal: int | None = ..., cpu_ms: float | None = ..., peak_memory_bytes: int | None = ..., stdout_bytes: int | None = ..., stderr_bytes: int | None = ...) -> None: ...

class Attempt(_Message):
    number: int
    engine: str
    outcome: int
    started_at: Timestamp
    ended_at: Timestamp
    error: str
    exit_code: int
    usage: Usage
    def __init__(self, *, number: int | None = ..., engine: str | None = ..., outcome: int | None = ..., started_at: Timestamp | None = ..., ended_at: Timestamp | None = ..., error: str | None = ..., exit_code: int | None = ..., usage: Usage | None = ...) -> None: ...

class Result(_Message):
    sequence: int
    index: int
    state: int
    value: Payload
    error: str
    exit_code: int
    thrown: str
    def __init__(self, *, sequence: int | None = ..., index: int | None = ..., state: int | None = ..., value: Payload | None = ..., error: str | None = ..., exit_code: int | None = ..., thrown: str | None = ...) -> None: ...

class Task(_Message):
    index: int
    name: str
    state: int
    attempts: _Messages[Attempt]
    result: Result
    command: Command
    progress: float
    posted: Payload
    barrier: Barrier
    after: _Messages[IndexRange]
    path: MutableSequence[str]
    labels: MutableMapping[str, str]
    def __init__(self, *, index: int | None = ..., name: str | None = ..., state: int | None = ..., attempts: Iterable[Attempt] | None = ..., result: Result | None = ..., command: Command | None = ..., progress: float | None = ..., posted: Payload | None = ..., barrier: Barrier | None = ..., after: Iterable[IndexRange] | None = ..., path: Iterable[str] | None = ..., labels: Mapping[str, str] | None = ...) -> None: ...

class EngineCommandRun(_Message):
    engine: str
    stop: bool
    number: int
    visit: int
    exit_code: int
    error: str
    ended_at: Timestamp
    duration_ms: float
    usage: Usage
    stdout: builtins.bytes
    stderr: builtins.bytes
    def __init__(self, *, engine: str | None = ..., stop: bool | None = ..., number: int | None = ..., visit: int | None = ..., exit_code: int | None = ..., error: str | None = ..., ended_at: Timestamp | None = ..., duration_ms: float | None = ..., usage: Usage | None = ..., stdout: builtins.bytes | None = ..., stderr: builtins.bytes | None = ...) -> None: ...

class LogChunk(_Message):
    index: int
    attempt: int
    number: int
    stream: int
    data: builtins.bytes
    def __init__(self, *, index: int | None = ..., attempt: int | None = ..., number: int | None = ..., stream: int | None = ..., data: builtins.bytes | None = ...) -> None: ...

class SessionOptions(_Message):
    max_retries: int
    max_lost_attempts: int
    retry_backoff: Duration
    engine_blacklisting: bool
    failures_before_blacklist: int
    engine_greylisting: bool
    redundant_rescheduling: bool
    task_max_time: Duration
    max_reschedules: int
    cancel_redundant: bool
    max_active: int
    max_engines: int
    urgent: bool
    sla_group: str
    selection: int
    task_affinity_wait: Duration
    sandbox: bool
    keep_host_on_failure: bool
    stop_grace: Duration
    retry_on_exit_codes: MutableSequence[int]
    recycle: Recycling
    host_memory_limit: int
    fail_on_dependency_failure: bool
    on_failure: int
    max_failures: int
    max_per_engine: int
    bias: float
    delete_after: Duration
    start_when_closed: bool
    max_output: int
    values: int
    def __init__(self, *, max_retries: int | None = ..., max_lost_attempts: int | None = ..., retry_backoff: Duration | None = ..., engine_blacklisting: bool | None = ..., failures_before_blacklist: int | None = ..., engine_greylisting: bool | None = ..., redundant_rescheduling: bool | None = ..., task_max_time: Duration | None = ..., max_reschedules: int | None = ..., cancel_redundant: bool | None = ..., max_active: int | None = ..., max_engines: int | None = ..., urgent: bool | None = ..., sla_group: str | None = ..., selection: int | None = ..., task_affinity_wait: Duration | None = ..., sandbox: bool | None = ..., keep_host_on_failure: bool | None = ..., stop_grace: Duration | None = ..., retry_on_exit_codes: Iterable[int] | None = ..., recycle: Recycling | None = ..., host_memory_limit: int | None = ..., fail_on_dependency_failure: bool | None = ..., on_failure: int | None = ..., max_failures: int | None = ..., max_per_engine: int | None = ..., bias: float | None = ..., delete_after: Duration | None = ..., start_when_closed: bool | None = ..., max_output: int | None = ..., values: int | None = ...) -> None: ...

class PerEngine(_Message):
    start: _Messages[Command]
    stop: _Messages[Command]
    def __init__(self, *, start: Iterable[Command] | None = ..., stop: Iterable[Command] | None = ...) -> None: ...

class PathMap(_Message):
    to: str
    zone: str
    def __init__(self, *, to: str | None = ..., zone: str | None = ...) -> None: ...

class Recycling(_Message):
    after_tasks: int
    interval: Duration
    idle_timeout: Duration
    times_of_day: MutableSequence[str]
    memory: int
    on_session_end: bool
    when_unreferenced: bool
    def __init__(self, *, after_tasks: int | None = ..., interval: Duration | None = ..., idle_timeout: Duration | None = ..., times_of_day: Iterable[str] | None = ..., memory: int | None = ..., on_session_end: bool | None = ..., when_unreferenced: bool | None = ...) -> None: ...

class Environment(_Message):
    module: str
    init: Payload
    id: str
    host: Host
    def __init__(self, *, module: str | None = ..., init: Payload | None = ..., id: str | None = ..., host: Host | None = ...) -> None: ...

class Host(_Message):
    python: PythonHost
    program: ProgramHost
    def __init__(self, *, python: PythonHost | None = ..., program: ProgramHost | None = ...) -> None: ...

class PythonHost(_Message):
    version: str
    executable: str
    requirements: MutableSequence[str]
    def __init__(self, *, version: str | None = ..., executable: str | None = ..., requirements: Iterable[str] | None = ...) -> None: ...

class ProgramHost(_Message):
    argv: MutableSequence[str]
    def __init__(self, *, argv: Iterable[str] | None = ...) -> None: ...

class SessionSpec(_Message):
    name: str
    pool: str
    priority: int
    options: SessionOptions
    environment: Environment
    require: _Messages[Condition]
    prefer: _Messages[Preference]
    webhook: str
    libraries: MutableSequence[str]
    data: MutableMapping[str, str]
    after: _Messages[Dependency]
    start_at: Timestamp
    delay: Duration
    per_engine: PerEngine
    cleanup: _Messages[Command]
    path_maps: _Messages[PathMap]
    labels: MutableMapping[str, str]
    env: MutableMapping[str, str]
    cwd: str
    submitter_cwd: str
    postscripts: _Messages[Postscript]
    opened_by: TaskRef
    def __init__(self, *, name: str | None = ..., pool: str | None = ..., priority: int | None = ..., options: SessionOptions | None = ..., environment: Environment | None = ..., require: Iterable[Condition] | None = ..., prefer: Iterable[Preference] | None = ..., webhook: str | None = ..., libraries: Iterable[str] | None = ..., data: Mapping[str, str] | None = ..., after: Iterable[Dependency] | None = ..., start_at: Timestamp | None = ..., delay: Duration | None = ..., per_engine: PerEngine | None = ..., cleanup: Iterable[Command] | None = ..., path_maps: Iterable[PathMap] | None = ..., labels: Mapping[str, str] | None = ..., env: Mapping[str, str] | None = ..., cwd: str | None = ..., submitter_cwd: str | None = ..., postscripts: Iterable[Postscript] | None = ..., opened_by: TaskRef | None = ...) -> None: ...

class TaskRef(_Message):
    session_id: str
    index: int
    def __init__(self, *, session_id: str | None = ..., index: int | None = ...) -> None: ...

class Postscript(_Message):
    command: Command
    when: int
    needs: Needs
    def __init__(self, *, command: Command | None = ..., when: int | None = ..., needs: Needs | None = ...) -> None: ...

class Counts(_Message):
    total: int
    waiting: int
    running: int
    succeeded: int
    failed: int
    cancelled: int
    skipped: int
    def __init__(self, *, total: int | None = ..., waiting: int | None = ..., running: int | None = ..., succeeded: int | None = ..., failed: int | None = ..., cancelled: int | None = ..., skipped: int | None = ...) -> None: ...

class Session(_Message):
    id: str
    name: str
    owner: str
    pool: str
    priority: int
    state: int
    counts: Counts
    closed: bool
    created_at: Timestamp
    ended_at: Timestamp
    error: str
    warning: str
    libraries: MutableSequence[str]
    blocked: str
    labels: MutableMapping[str, str]
    values: int
    cwd: str
    python: str
    def __init__(self, *, id: str | None = ..., name: str | None = ..., owner: str | None = ..., pool: str | None = ..., priority: int | None = ..., state: int | None = ..., counts: Counts | None = ..., closed: bool | None = ..., created_at: Timestamp | None = ..., ended_at: Timestamp | None = ..., error: str | None = ..., warning: str | None = ..., libraries: Iterable[str] | None = ..., blocked: str | None = ..., labels: Mapping[str, str] | None = ..., values: int | None = ..., cwd: str | None = ..., python: str | None = ...) -> None: ...

class RetryTasksRequest(_Message):
    session_id: str
    tasks: TaskSelector
    def __init__(self, *, session_id: str | None = ..., tasks: TaskSelector | None = ...) -> None: ...

class RetryTasksResponse(_Message):
    session: Session
    def __init__(self, *, session: Session | None = ...) -> None: ...

class SkipTasksRequest(_Message):
    session_id: str
    tasks: TaskSelector
    def __init__(self, *, session_id: str | None = ..., tasks: TaskSelector | None = ...) -> None: ...

class SkipTasksResponse(_Message):
    session: Session
    def __init__(self, *, session: Session | None = ...) -> None: ...

class ListEngineCommandsRequest(_Message):
    session_id: str
    cursor: str
    def __init__(self, *, session_id: str | None = ..., cursor: str | None = ...) -> None: ...

class ListEngineCommandsResponse(_Message):
    runs: _Messages[EngineCommandRun]
    next_cursor: str
    def __init__(self, *, runs: Iterable[EngineCommandRun] | None = ..., next_cursor: str | None = ...) -> None: ...

class UpdateStateRequest(_Message):
    session_id: str
    value: Payload
    replace: bool
    key: str
    def __init__(self, *, session_id: str | None = ..., value: Payload | None = ..., replace: bool | None = ..., key: str | None = ...) -> None: ...

class UpdateStateResponse(_Message):
    def __init__(self) -> None: ...

class MigrateTasksRequest(_Message):
    session_id: str
    tasks: TaskSelector
    def __init__(self, *, session_id: str | None = ..., tasks: TaskSelector | None = ...) -> None: ...

class MigrateTasksResponse(_Message):
    count: int
    def __init__(self, *, count: int | None = ...) -> None: ...

class UpdateSessionRequest(_Message):
    session_id: str
    priority: int
    paused: bool
    def __init__(self, *, session_id: str | None = ..., priority: int | None = ..., paused: bool | None = ...) -> None: ...

class UpdateSessionResponse(_Message):
    session: Session
    def __init__(self, *, session: Session | None = ...) -> None: ...

class ExplainRequest(_Message):
    session_id: str
    task: TaskSelector
    def __init__(self, *, session_id: str | None = ..., task: TaskSelector | None = ...) -> None: ...

class Reason(_Message):
    kind: str
    engines: int
    text: str
    def __init__(self, *, kind: str | None = ..., engines: int | None = ..., text: str | None = ...) -> None: ...

class ExplainResponse(_Message):
    summary: str
    reasons: _Messages[Reason]
    def __init__(self, *, summary: str | None = ..., reasons: Iterable[Reason] | None = ...) -> None: ...

class RequireFeaturesRequest(_Message):
    features: MutableSequence[str]
    def __init__(self, *, features: Iterable[str] | None = ...) -> None: ...

class RequireFeaturesResponse(_Message):
    def __init__(self) -> None: ...

class OpenSessionRequest(_Message):
    spec: SessionSpec
    key: str
    def __init__(self, *, spec: SessionSpec | None = ..., key: str | None = ...) -> None: ...

class OpenSessionResponse(_Message):
    session: Session
    def __init__(self, *, session: Session | None = ...) -> None: ...

class SubmitTasksRequest(_Message):
    session_id: str
    tasks: _Messages[TaskSpec]
    key: str
    def __init__(self, *, session_id: str | None = ..., tasks: Iterable[TaskSpec] | None = ..., key: str | None = ...) -> None: ...

class SubmitTasksResponse(_Message):
    first_index: int
    after_sequence: int
    def __init__(self, *, first_index: int | None = ..., after_sequence: int | None = ...) -> None: ...

class SubmitBatchesRequest(_Message):
    session_id: str
    tasks: _Messages[TaskSpec]
    key: str
    def __init__(self, *, session_id: str | None = ..., tasks: Iterable[TaskSpec] | None = ..., key: str | None = ...) -> None: ...

class SubmitBatchesResponse(_Message):
    first_index: int
    after_sequence: int
    def __init__(self, *, first_index: int | None = ..., after_sequence: int | None = ...) -> None: ...

class CloseSessionRequest(_Message):
    session_id: str
    def __init__(self, *, session_id: str | None = ...) -> None: ...

class CloseSessionResponse(_Message):
    def __init__(self) -> None: ...

class CancelSessionRequest(_Message):
    session_id: str
    def __init__(self, *, session_id: str | None = ...) -> None: ...

class CancelSessionResponse(_Message):
    session: Session
    def __init__(self, *, session: Session | None = ...) -> None: ...

class TaskSelector(_Message):
    index: int
    name: str
    def __init__(self, *, index: int | None = ..., name: str | None = ...) -> None: ...

class CancelTasksRequest(_Message):
    session_id: str
    tasks: TaskSelector
    def __init__(self, *, session_id: str | None = ..., tasks: TaskSelector | None = ...) -> None: ...

class CancelTasksResponse(_Message):
    def __init__(self) -> None: ...

class WithdrawTasksRequest(_Message):
    session_id: str
    indexes: MutableSequence[int]
    def __init__(self, *, session_id: str | None = ..., indexes: Iterable[int] | None = ...) -> None: ...

class WithdrawTasksResponse(_Message):
    indexes: MutableSequence[int]
    def __init__(self, *, indexes: Iterable[int] | None = ...) -> None: ...

class GetSessionRequest(_Message):
    session_id: str
    def __init__(self, *, session_id: str | None = ...) -> None: ...

class GetSessionResponse(_Message):
    session: Session
    def __init__(self, *, session: Session | None = ...) -> None: ...

class WatchSessionRequest(_Message):
    session_id: str
    def __init__(self, *, session_id: str | None = ...) -> None: ...

class WatchSessionResponse(_Message):
    session: Session
    def __init__(self, *, session: Session | None = ...) -> None: ...

class ListSessionsRequest(_Message):
    limit: int
    cursor: str
    active: bool
    def __init__(self, *, limit: int | None = ..., cursor: str | None = ..., active: bool | None = ...) -> None: ...

class ListSessionsResponse(_Message):
    sessions: _Messages[Session]
    next_cursor: str
    def __init__(self, *, sessions: Iterable[Session] | None = ..., next_cursor: str | None = ...) -> None: ...

class ListTasksRequest(_Message):
    session_id: str
    limit: int
    cursor: str
    tasks: TaskSelector
    with_values: bool
    indexes: MutableSequence[int]
    def __init__(self, *, session_id: str | None = ..., limit: int | None = ..., cursor: str | None = ..., tasks: TaskSelector | None = ..., with_values: bool | None = ..., indexes: Iterable[int] | None = ...) -> None: ...

class ListTasksResponse(_Message):
    tasks: _Messages[Task]
    next_cursor: str
    def __init__(self, *, tasks: Iterable[Task] | None = ..., next_cursor: str | None = ...) -> None: ...

class ListOutputsRequest(_Message):
    session_id: str
    cursor: str
    tasks: TaskSelector
    indexes: MutableSequence[int]
    def __init__(self, *, session_id: str | None = ..., cursor: str | None = ..., tasks: TaskSelector | None = ..., indexes: Iterable[int] | None = ...) -> None: ...

class ListOutputsResponse(_Message):
    tasks: _Messages[TaskOutputs]
    next_cursor: str
    def __init__(self, *, tasks: Iterable[TaskOutputs] | None = ..., next_cursor: str | None = ...) -> None: ...

class StreamResultsRequest(_Message):
    session_id: str
    after_sequence: int
    until_now: bool
    def __init__(self, *, session_id: str | None = ..., after_sequence: int | None = ..., until_now: bool | None = ...) -> None: ...

class StreamResultsResponse(_Message):
    results: _Messages[Result]
    def __init__(self, *, results: Iterable[Result] | None = ...) -> None: ...

class ListLogsRequest(_Message):
    session_id: str
    first_index: int
    last_index: int
    final_only: bool
    cursor: str
    def __init__(self, *, session_id: str | None = ..., first_index: int | None = ..., last_index: int | None = ..., final_only: bool | None = ..., cursor: str | None = ...) -> None: ...

class ListLogsResponse(_Message):
    chunks: _Messages[LogChunk]
    cursor: str
    more: bool
    def __init__(self, *, chunks: Iterable[LogChunk] | None = ..., cursor: str | None = ..., more: bool | None = ...) -> None: ...

class DeleteSessionRequest(_Message):
    session_id: str
    def __init__(self, *, session_id: str | None = ...) -> None: ...

class DeleteSessionResponse(_Message):
    def __init__(self) -> None: ...

class LoginRequest(_Message):
    name: str
    pool: str
    def __init__(self, *, name: str | None = ..., pool: str | None = ...) -> None: ...

class LoginResponse(_Message):
    brokers: MutableSequence[str]
    here: bool
    def __init__(self, *, brokers: Iterable[str] | None = ..., here: bool | None = ...) -> None: ...

class WorkRequest(_Message):
    hello: Hello
    report: Report
    def __init__(self, *, hello: Hello | None = ..., report: Report | None = ...) -> None: ...

class WorkResponse(_Message):
    welcome: Welcome
    orders: Orders
    def __init__(self, *, welcome: Welcome | None = ..., orders: Orders | None = ...) -> None: ...

class AttemptSet(_Message):
    session_id: str
    indexes: MutableSequence[int]
    attempts: MutableSequence[int]
    def __init__(self, *, session_id: str | None = ..., indexes: Iterable[int] | None = ..., attempts: Iterable[int] | None = ...) -> None: ...

class Hello(_Message):
    instance: str
    connection: int
    name: str
    pool: str
    slots: int
    properties: MutableMapping[str, PropertyValue]
    held: _Messages[AttemptSet]
    draining: bool
    cached: MutableSequence[str]
    sessions: MutableSequence[str]
    environments: MutableSequence[str]
    group_task_limit: int
    features: MutableSequence[str]
    def __init__(self, *, instance: str | None = ..., connection: int | None = ..., name: str | None = ..., pool: str | None = ..., slots: int | None = ..., properties: Mapping[str, PropertyValue] | None = ..., held: Iterable[AttemptSet] | None = ..., draining: bool | None = ..., cached: Iterable[str] | None = ..., sessions: Iterable[str] | None = ..., environments: Iterable[str] | None = ..., group_task_limit: int | None = ..., features: Iterable[str] | None = ...) -> None: ...

class Welcome(_Message):
    discard: _Messages[AttemptSet]
    features: MutableSequence[str]
    def __init__(self, *, discard: Iterable[AttemptSet] | None = ..., features: Iterable[str] | None = ...) -> None: ...

class AttemptEnd(_Message):
    index: int
    attempt: int
    outcome: int
    value: Payload
    error: str
    exit_code: int
    ended_ms: float
    duration_ms: float
    final: bool
    usage: Usage
    thrown: str
    subtasks: _Messages[Subtasks]
    handed_to: int
    result_missing: bool
    raised: bool
    unfit: str
    def __init__(self, *, index: int | None = ..., attempt: int | None = ..., outcome: int | None = ..., value: Payload | None = ..., error: str | None = ..., exit_code: int | None = ..., ended_ms: float | None = ..., duration_ms: float | None = ..., final: bool | None = ..., usage: Usage | None = ..., thrown: str | None = ..., subtasks: Iterable[Subtasks] | None = ..., handed_to: int | None = ..., result_missing: bool | None = ..., raised: bool | None = ..., unfit: str | None = ...) -> None: ...

class Checkpoint(_Message):
    input: Payload
    entry: str
    progress: float
    posted: Payload
    batches: int
    attempt: int
    def __init__(self, *, input: Payload | None = ..., entry: str | None = ..., progress: float | None = ..., posted: Payload | None = ..., batches: int | None = ..., attempt: int | None = ...) -> None: ...

class Subtasks(_Message):
    batch: int
    inputs: _Messages[Payload]
    expansion: _Messages[TaskSpec]
    references: _Messages[SubtaskReferences]
    def __init__(self, *, batch: int | None = ..., inputs: Iterable[Payload] | None = ..., expansion: Iterable[TaskSpec] | None = ..., references: Iterable[SubtaskReferences] | None = ...) -> None: ...

class SubtaskReferences(_Message):
    indexes: MutableSequence[int]
    def __init__(self, *, indexes: Iterable[int] | None = ...) -> None: ...

class Note(_Message):
    index: int
    attempt: int
    progress: float
    posted: Payload
    call: int
    checkpoint: Checkpoint
    subtasks: Subtasks
    setting_up: bool
    def __init__(self, *, index: int | None = ..., attempt: int | None = ..., progress: float | None = ..., posted: Payload | None = ..., call: int | None = ..., checkpoint: Checkpoint | None = ..., subtasks: Subtasks | None = ..., setting_up: bool | None = ...) -> None: ...

class Reply(_Message):
    call: int
    error: str
    first_index: int
    def __init__(self, *, call: int | None = ..., error: str | None = ..., first_index: int | None = ...) -> None: ...

class SessionReport(_Message):
    session_id: str
    ends: _Messages[AttemptEnd]
    logs: _Messages[LogChunk]
    notes: _Messages[Note]
    engine_commands: _Messages[EngineCommandRun]
    left: bool
    def __init__(self, *, session_id: str | None = ..., ends: Iterable[AttemptEnd] | None = ..., logs: Iterable[LogChunk] | None = ..., notes: Iterable[Note] | None = ..., engine_commands: Iterable[EngineCommandRun] | None = ..., left: bool | None = ...) -> None: ...

class Report(_Message):
    number: int
    sent_ms: float
    sessions: _Messages[SessionReport]
    draining: bool
    cached: MutableMapping[str, bool]
    properties: MutableMapping[str, PropertyValue]
    def __init__(self, *, number: int | None = ..., sent_ms: float | None = ..., sessions: Iterable[SessionReport] | None = ..., draining: bool | None = ..., cached: Mapping[str, bool] | None = ..., properties: Mapping[str, PropertyValue] | None = ...) -> None: ...

class AssignedTask(_Message):
    index: int
    attempt: int
    input: Payload
    command: Command
    data: MutableSequence[str]
    checkpoint: Checkpoint
    references: _Messages[Reference]
    def __init__(self, *, index: int | None = ..., attempt: int | None = ..., input: Payload | None = ..., command: Command | None = ..., data: Iterable[str] | None = ..., checkpoint: Checkpoint | None = ..., references: Iterable[Reference] | None = ...) -> None: ...

class LibraryRef(_Message):
    name: str
    version: str
    hash: str
    def __init__(self, *, name: str | None = ..., version: str | None = ..., hash: str | None = ...) -> None: ...

class Runtime(_Message):
    environment: str
    module: str
    entry: str
    init: Payload
    libraries: _Messages[LibraryRef]
    data: MutableMapping[str, str]
    options: SessionOptions
    ahead: MutableSequence[str]
    per_engine: PerEngine
    path_maps: _Messages[PathMap]
    env: MutableMapping[str, str]
    cwd: str
    submitter_cwd: str
    features: MutableSequence[str]
    host: Host
    def __init__(self, *, environment: str | None = ..., module: str | None = ..., entry: str | None = ..., init: Payload | None = ..., libraries: Iterable[LibraryRef] | None = ..., data: Mapping[str, str] | None = ..., options: SessionOptions | None = ..., ahead: Iterable[str] | None = ..., per_engine: PerEngine | None = ..., path_maps: Iterable[PathMap] | None = ..., env: Mapping[str, str] | None = ..., cwd: str | None = ..., submitter_cwd: str | None = ..., features: Iterable[str] | None = ..., host: Host | None = ...) -> None: ...

class Assignment(_Message):
    slot: int
    session_id: str
    runtime: Runtime
    tasks: _Messages[AssignedTask]
    max_time_ms: float
    state_version: int
    gpus: int
    rank: int
    slots: int
    def __init__(self, *, slot: int | None = ..., session_id: str | None = ..., runtime: Runtime | None = ..., tasks: Iterable[AssignedTask] | None = ..., max_time_ms: float | None = ..., state_version: int | None = ..., gpus: int | None = ..., rank: int | None = ..., slots: int | None = ...) -> None: ...

class Orders(_Message):
    acknowledged: int
    assignments: _Messages[Assignment]
    stops: _Messages[AttemptSet]
    recalls: MutableSequence[int]
    syncs: MutableSequence[str]
    replies: _Messages[Reply]
    paused: MutableMapping[str, bool]
    ended_sessions: MutableSequence[str]
    ended_environments: MutableSequence[str]
    drained: bool
    cancelled_sessions: MutableSequence[str]
    def __init__(self, *, acknowledged: int | None = ..., assignments: Iterable[Assignment] | None = ..., stops: Iterable[AttemptSet] | None = ..., recalls: Iterable[int] | None = ..., syncs: Iterable[str] | None = ..., replies: Iterable[Reply] | None = ..., paused: Mapping[str, bool] | None = ..., ended_sessions: Iterable[str] | None = ..., ended_environments: Iterable[str] | None = ..., drained: bool | None = ..., cancelled_sessions: Iterable[str] | None = ...) -> None: ...

class ReadStateRequest(_Message):
    session_id: str
    after_version: int
    index: int
    def __init__(self, *, session_id: str | None = ..., after_version: int | None = ..., index: int | None = ...) -> None: ...

class StateUpdate(_Message):
    version: int
    value: Payload
    replace: bool
    def __init__(self, *, version: int | None = ..., value: Payload | None = ..., replace: bool | None = ...) -> None: ...

class ReadStateResponse(_Message):
    updates: _Messages[StateUpdate]
    next_index: int
    def __init__(self, *, updates: Iterable[StateUpdate] | None = ..., next_index: int | None = ...) -> None: ...

class ReadResultsRequest(_Message):
    session_id: str
    references: _Messages[Reference]
    def __init__(self, *, session_id: str | None = ..., references: Iterable[Reference] | None = ...) -> None: ...

class ReadResultsResponse(_Message):
    values: _Messages[Payload]
    missing: bool
    error: str
    def __init__(self, *, values: Iterable[Payload] | None = ..., missing: bool | None = ..., error: str | None = ...) -> None: ...

class Library(_Message):
    name: str
    version: str
    hash: str
    dependencies: MutableSequence[str]
    main: str
    bytes: int
    owner: str
    created_at: Timestamp
    def __init__(self, *, name: str | None = ..., version: str | None = ..., hash: str | None = ..., dependencies: Iterable[str] | None = ..., main: str | None = ..., bytes: int | None = ..., owner: str | None = ..., created_at: Timestamp | None = ...) -> None: ...

class PushLibraryRequest(_Message):
    name: str
    version: str
    hash: str
    dependencies: MutableSequence[str]
    main: str
    def __init__(self, *, name: str | None = ..., version: str | None = ..., hash: str | None = ..., dependencies: Iterable[str] | None = ..., main: str | None = ...) -> None: ...

class PushLibraryResponse(_Message):
    library: Library
    def __init__(self, *, library: Library | None = ...) -> None: ...

class ListLibrariesRequest(_Message):
    limit: int
    cursor: str
    def __init__(self, *, limit: int | None = ..., cursor: str | None = ...) -> None: ...

class ListLibrariesResponse(_Message):
    libraries: _Messages[Library]
    next_cursor: str
    def __init__(self, *, libraries: Iterable[Library] | None = ..., next_cursor: str | None = ...) -> None: ...

class RemoveLibraryRequest(_Message):
    name: str
    version: str
    def __init__(self, *, name: str | None = ..., version: str | None = ...) -> None: ...

class RemoveLibraryResponse(_Message):
    def __init__(self) -> None: ...
