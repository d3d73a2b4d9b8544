const KIB = 1024;
const MIB = 1024 * KIB;

/** The limits that both ends of the protocol rely on. docs/guarantees.md lists them for users. */
export const LIMITS = {
  /** Senders fill a message to about this, which leaves room for one more item under gRPC's 4 MiB. */
  batchBytes: MIB,
  batchTasks: 10_000,
  /** A larger payload travels as a blob, so that its bytes never pass through the scheduler. */
  inlinePayloadBytes: 64 * KIB,
  /** Of an input or a result, which is held in memory. A data element is not, and may be as large as a blob. */
  valueBytes: 256 * MIB,
  checkpointBytes: 64 * MIB,
  blobBytes: 64 * 1024 * MIB,
  /** Once it is unpacked. */
  libraryBytes: 16 * 1024 * MIB,
  /** Of one session, with their dependencies. */
  libraries: 64,
  /** Of one session or one task. */
  dataElements: 64,
  blobChunkBytes: MIB,
  /** A blob of up to this size travels whole, in a batch with others. A larger one is a stream of its own. */
  wholeBlobBytes: 2 * MIB,
  blobBatchBytes: 3 * MIB,
  batchBlobs: 1000,
  /** Linux takes no single argument of 128 KiB or more. */
  commandBytes: 120 * KIB,
  errorBytes: 4 * KIB,
  /** Of an attempt's stdout, if it is a command's and its session sets no `maxOutput`. */
  outputBytes: 1024 * MIB,
  /** Of any other output stream of an attempt, this much of the start and this much of the end are kept. */
  logHeadBytes: 1280 * KIB,
  logTailBytes: 256 * KIB,
  nameLength: 256,
  /** Linux takes no longer one. */
  pathLength: 4095,
  /** Of the submitter's files that one command takes, and of those that it gives. */
  listedFiles: 100_000,
  fileListBytes: 32 * MIB,
  /** A longer list of files is a blob, so that the tasks which share it do not each carry it. */
  inlineFileListBytes: 2 * KIB,
  sessionTasks: 1_000_000_000,
  retries: 1000,
  priority: 10,
  slots: 4096,
  propertiesBytes: 16 * KIB,
  pageItems: 1000,
  /** Of one task, after runs of neighbours have been joined. */
  dependencies: 10_000,
  /** Of one task's input, to distinct results. */
  references: 100_000,
  /** Of the path and the labels of a task or a session. */
  labelBytes: 16 * KIB,
  /** Of a session's per-engine commands, its cleanup commands and its path maps, together. */
  sessionCommandBytes: 256 * KIB,
  sessionShapes: 1000,
  /** Of the conditions of one session or one task. */
  conditionBytes: 16 * KIB,
  conditionDepth: 16,
  /** What a session has that is larger is fetched in the background, and engines get its tasks only once they have it. */
  smallLibraryBytes: MIB,
  /** The same for a task's own data. It is higher, since each such task needs a queue of its own. */
  smallDataBytes: 16 * MIB,
} as const;

/** A data element's id is this and its hash, so that it can be found wherever an input names it. */
export const DATA_PREFIX = 'gridloom-data:';

export const DEFAULT_POOL = 'default';
export const DEFAULT_PRIORITY = 5;

/** Pools' names become parts of queue names and metric labels. */
export const POOL_NAME = /^[A-Za-z0-9][A-Za-z0-9_.-]{0,62}$/;
export const POOL_NAME_RULE = 'must be 1 to 63 letters, digits, dots, dashes or underscores';

export const HEARTBEAT_MS = 2000;

/** The metadata by which an engine shows which one it is. */
export const INSTANCE_KEY = 'gridloom-instance';
