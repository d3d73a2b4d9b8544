import { type ChannelOptions, Client, credentials, Metadata } from '@grpc/grpc-js';

/** For both ends. Pings find a peer that is gone without a word; the window lets a whole batch go out in one burst. */
export const TRANSPORT_OPTIONS: ChannelOptions = {
  'grpc.keepalive_time_ms': 10_000,
  'grpc.keepalive_timeout_ms': 10_000,
  'grpc-node.flow_control_window': 2 * 1024 * 1024,
  'grpc.enable_channelz': 0,
};

export function dial(address: string): Client {
  return new Client(address, credentials.createInsecure(), {
    ...TRANSPORT_OPTIONS,
    // A new client must really connect anew, rather than inherit another's back-off.
    'grpc.use_local_subchannel_pool': 1,
    'grpc.enable_retries': 0,
    'grpc.enable_http_proxy': 0,
    'grpc.service_config_disable_resolution': 1,
  });
}

export function bearer(token: string): Metadata {
  const metadata = new Metadata();
  metadata.set('authorization', `Bearer ${token}`);
  return metadata;
}
