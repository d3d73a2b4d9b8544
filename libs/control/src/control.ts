import type { Database } from '@gridloom/store';
import { ActivityControl } from './activity.ts';
import { Audit } from './audit.ts';
import { BlobControl } from './blobs.ts';
import { Dependencies } from './dependencies.ts';
import { EngineControl } from './engines.ts';
import { ExplainControl } from './explain.ts';
import { FeatureControl } from './features.ts';
import { FileControl } from './files.ts';
import { LibraryControl } from './libraries.ts';
import { ListingControl } from './listings.ts';
import { PoolControl } from './pools.ts';
import { Quotas } from './quotas.ts';
import { ReferenceControl } from './references.ts';
import { RerunControl } from './reruns.ts';
import { ResultControl } from './results.ts';
import { type Notify, Schedulers } from './schedulers.ts';
import { SessionDirectory } from './session-directory.ts';
import { SessionControl } from './sessions.ts';
import { StateControl } from './state.ts';
import { TaskControl } from './tasks.ts';
import { TokenControl } from './tokens.ts';
import { UserControl } from './users.ts';
import { WebhookControl } from './webhooks.ts';

export class Control {
  readonly directory: SessionDirectory;
  readonly audit: Audit;
  readonly tokens: TokenControl;
  readonly webhooks: WebhookControl;
  readonly features: FeatureControl;
  readonly blobs: BlobControl;
  readonly files: FileControl;
  readonly libraries: LibraryControl;
  readonly state: StateControl;
  readonly references: ReferenceControl;
  readonly sessions: SessionControl;
  readonly tasks: TaskControl;
  readonly results: ResultControl;
  readonly reruns: RerunControl;
  readonly explanations: ExplainControl;
  readonly activity: ActivityControl;
  readonly engines: EngineControl;
  readonly listings: ListingControl;
  readonly pools: PoolControl;
  readonly users: UserControl;

  constructor(db: Database, notify: Notify) {
    const schedulers = new Schedulers(db, notify);
    this.audit = new Audit(db);
    this.tokens = new TokenControl(db, this.audit);
    this.webhooks = new WebhookControl(db, this.audit);
    this.directory = new SessionDirectory(db);
    this.features = new FeatureControl(db);
    this.blobs = new BlobControl(db, new Quotas(db));
    this.files = new FileControl(db, this.directory, this.blobs, this.features);
    this.libraries = new LibraryControl(db, this.blobs, this.audit);
    this.state = new StateControl(db, this.directory, this.blobs, this.audit);
    this.references = new ReferenceControl(db, this.directory, this.features);
    const dependencies = new Dependencies(db, this.directory);
    this.sessions = new SessionControl(db, this.directory, schedulers, this.audit, this, dependencies);
    this.results = new ResultControl(db, this.directory, this.blobs);
    this.reruns = new RerunControl(db, this.directory, schedulers, this.audit);
    this.tasks = new TaskControl(
      db,
      this.directory,
      schedulers,
      this.audit,
      this.blobs,
      dependencies,
      this.files,
      this.references,
    );
    this.explanations = new ExplainControl(db, this.directory, schedulers);
    this.activity = new ActivityControl(db, this.directory);
    this.engines = new EngineControl(db, schedulers, this.audit);
    this.listings = new ListingControl(db, this.directory, schedulers, this.audit);
    this.pools = new PoolControl(db, schedulers, this.audit);
    this.users = new UserControl(db, schedulers, this.audit);
  }
}
