"""Squares numbers on a grid, with nothing but grpcio and the code that protoc makes from Gridloom's .proto files.

    protoc -I libs/proto --python_out=. --grpc_python_out=. \
        --plugin=protoc-gen-grpc_python=$(which grpc_python_plugin) libs/proto/gridloom/v1/*.proto
    PYTHONPATH=. GRIDLOOM_BROKER=grid.example:7702 GRIDLOOM_TOKEN=... GRIDLOOM_TLS_CA=ca.crt python3 client.py

For mutual TLS, also set GRIDLOOM_TLS_CERT and GRIDLOOM_TLS_KEY.
"""

import json
import os
import pathlib
import uuid

import grpc
from gridloom.v1 import blob_pb2, blob_pb2_grpc, session_pb2, session_pb2_grpc, task_pb2

MODULE = b"export default (n) => n * n;"


def pem(variable):
    path = os.environ.get(variable)
    return pathlib.Path(path).read_bytes() if path else None


def main():
    credentials = grpc.composite_channel_credentials(
        grpc.ssl_channel_credentials(pem("GRIDLOOM_TLS_CA"), pem("GRIDLOOM_TLS_KEY"), pem("GRIDLOOM_TLS_CERT")),
        grpc.access_token_call_credentials(os.environ["GRIDLOOM_TOKEN"]),
    )
    with grpc.secure_channel(os.environ["GRIDLOOM_BROKER"], credentials) as channel:
        blobs = blob_pb2_grpc.BlobServiceStub(channel)
        sessions = session_pb2_grpc.SessionServiceStub(channel)

        module = blobs.PutBlob(iter([blob_pb2.PutBlobRequest(data=MODULE)])).hash
        spec = session_pb2.SessionSpec(name="from Python", environment=session_pb2.Environment(module=module))
        # With a key, a call that fails with UNAVAILABLE can be repeated safely.
        session_id = sessions.OpenSession(session_pb2.OpenSessionRequest(spec=spec, key=str(uuid.uuid4()))).session.id

        tasks = [task_pb2.TaskSpec(input=blob_pb2.Payload(json=json.dumps(n))) for n in range(10)]
        sessions.SubmitTasks(session_pb2.SubmitTasksRequest(session_id=session_id, tasks=tasks, key="first"))
        sessions.CloseSession(session_pb2.CloseSessionRequest(session_id=session_id))

        values = {}
        for response in sessions.StreamResults(session_pb2.StreamResultsRequest(session_id=session_id)):
            for result in response.results:
                if result.state != task_pb2.TASK_STATE_SUCCEEDED:
                    raise SystemExit(f"task {result.index} did not succeed: {result.error}")
                values[result.index] = json.loads(result.value.json)
        print([values[index] for index in sorted(values)])


if __name__ == "__main__":
    main()
