import { Bucket, type BucketConfig } from './bucket.ts';
import { BlobFolder } from './folder.ts';
import type { OutsideStore } from './outside-store.ts';

export type BlobStoreConfig = BucketConfig | { folder: string };

export async function openOutsideStore(config: BlobStoreConfig): Promise<OutsideStore> {
  return 'folder' in config ? BlobFolder.open(config.folder) : Bucket.open(config);
}
