import type { Database } from '@gridloom/store';
import { BlobControl } from './blobs.ts';
import { EngineControl } from './engines.ts';
import { ExplainControl } from './explain.ts';
import { ListingControl } from './listings.ts';
import { PoolControl } from './pools.ts';
import { type Notify, Schedulers } from './schedulers.ts';
import { SessionDirectory } from './session-directory.ts';
import { SessionControl } from './sessions.ts';
import { TaskControl } from './tasks.ts';
import { UserControl } from './users.ts';

export class Control {
  readonly directory: SessionDirectory;
  readonly blobs: BlobControl;
  readonly sessions: SessionControl;
  readonly tasks: TaskControl;
  readonly explanations: ExplainControl;
  readonly engines: EngineControl;
  readonly listings: ListingControl;
  readonly pools: PoolControl;
  readonly users: UserControl;

  constructor(db: Database, notify: Notify) {
    const schedulers = new Schedulers(db, notify);
    this.directory = new SessionDirectory(db);
    this.blobs = new BlobControl(db);
    this.sessions = new SessionControl(db, this.directory, schedulers, this.blobs);
    this.tasks = new TaskControl(db, this.directory, schedulers, this.blobs);
    this.explanations = new ExplainControl(db, this.directory, schedulers);
    this.engines = new EngineControl(db, schedulers);
    this.listings = new ListingControl(db, this.directory, schedulers);
    this.pools = new PoolControl(db, schedulers);
    this.users = new UserControl(db, schedulers);
  }
}
