// A Gridloom host for Linux, in C++17 with nlohmann/json. docs/hosts.md describes the protocol that it follows.
// Values are JSON, or bytes as a binary value. A program gives `serve` its functions, and is then a host.
#pragma once

#include <time.h>
#include <unistd.h>

#include <atomic>
#include <cmath>
#include <condition_variable>
#include <cstdio>
#include <cstring>
#include <deque>
#include <fstream>
#include <functional>
#include <iostream>
#include <memory>
#include <mutex>
#include <nlohmann/json.hpp>
#include <thread>

namespace gridloom {
using json = nlohmann::json;

namespace wire {
enum Descriptor { FROM_ENGINE = 3, TO_ENGINE, JOURNAL, SPOOL, STDOUT, STDERR };
enum Frame : uint8_t { BEGAN = 0, JSON = 2, RAW = 3, OUT = 6, ERR = 7, SPOOLED = 10, RAISED = 12 };
constexpr size_t INLINE_BYTES = 64 << 10, SPOOLED_BATCH_BYTES = 3 << 20, VALUE_BYTES = 256 << 20;

struct Message {
  json fields;
  std::string attached;
  std::shared_ptr<std::atomic<bool>> stop;
};

class Queue {
  std::mutex mutex;
  std::condition_variable filled;
  std::deque<Message> messages;

 public:
  void put(Message message) {
    std::lock_guard lock(mutex);
    messages.push_back(std::move(message));
    filled.notify_one();
  }
  Message take() {
    std::unique_lock lock(mutex);
    filled.wait(lock, [&] { return !messages.empty(); });
    Message message = std::move(messages.front());
    messages.pop_front();
    return message;
  }
};

inline double now_ms() {
  timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

// Repeats a read or a write until all is moved. If that cannot be, the engine has gone, and so does the host.
template <class Step>
void move_all(size_t bytes, Step step) {
  for (size_t done = 0; done < bytes;) {
    ssize_t count = step(done, bytes - done);
    if (count > 0) done += count;
    else if (count == 0 || errno != EINTR) _exit(1);
  }
}

inline std::string receive(size_t bytes) {
  std::string data(bytes, 0);
  move_all(bytes, [&](size_t at, size_t left) { return read(FROM_ENGINE, &data[at], left); });
  return data;
}

inline void write_all(int descriptor, const std::string& data) {
  move_all(data.size(), [&](size_t at, size_t left) { return write(descriptor, &data[at], left); });
}

// Numbers are little-endian, as on x64 and arm64.
template <class Number>
std::string bytes_of(Number number) {
  return std::string(reinterpret_cast<const char*>(&number), sizeof number);
}

inline void send(const json& message) {
  std::string text = message.dump(-1, ' ', false, json::error_handler_t::replace);
  write_all(TO_ENGINE, bytes_of<uint32_t>(4 + text.size()) + bytes_of<uint32_t>(text.size()) + text);
}

inline void write_frame(Frame kind, const std::string& body, double at_ms = 0, double duration_ms = 0) {
  write_all(JOURNAL, bytes_of<uint32_t>(body.size()) + bytes_of(kind) + bytes_of(at_ms) + bytes_of(duration_ms) + body);
}

inline std::string read_file(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  if (!file) throw std::runtime_error("cannot read " + path);
  return std::string(std::istreambuf_iterator<char>(file), {});
}

inline json decode(const json& given, const Message& message) {
  if (!given.is_object()) return given.is_null() ? json() : json::parse(given.get<std::string>());
  std::string data;
  if (given.contains("path")) data = read_file(given["path"]);
  else if (given["in"] == "message") data = message.attached.substr(given["at"], given["bytes"]);
  else {
    data.resize(given["bytes"]);
    off_t start = given["at"];
    move_all(data.size(), [&](size_t at, size_t left) { return pread(SPOOL, &data[at], left, start + at); });
  }
  if (given["encoding"] == "raw") return json::binary({data.begin(), data.end()});
  return given["encoding"] == "cbor" ? json::from_cbor(data) : json::parse(data);
}

// The library would write NaN as null, and bytes as an object.
inline void check_plain(const json& value) {
  if (value.is_binary() || (value.is_number_float() && !std::isfinite(value.get<double>())))
    throw std::runtime_error("JSON cannot hold NaN, an infinity, or bytes within a value");
  if (value.is_structured())
    for (const json& part : value) check_plain(part);
}

inline std::string to_json(const json& value) {
  check_plain(value);
  return value.dump();
}

inline void fill_gaps(json& value, const json& referenced, const Message& message) {
  if (value.is_object() && value.contains("$result")) value = decode(referenced.at(value["$result"].get<size_t>()), message);
  else if (value.is_structured())
    for (json& part : value) fill_gaps(part, referenced, message);
}
}  // namespace wire

struct Host {
  wire::Queue work, replies;
  json environment, files;
  bool has_pipes = false;
  int calls = 0;
};

// What a task sees. Use it from one thread.
class Context {
  Host& host;
  const std::atomic<bool>& stop;
  int batches;

  json call(json message) {
    message.update({{"index", index}, {"call", ++host.calls}});
    wire::send(message);
    json reply = host.replies.take().fields;
    if (reply["error"] != "") throw std::runtime_error(reply["error"].get<std::string>());
    return reply;
  }

 public:
  const uint32_t index;
  Context(Host& host, const std::atomic<bool>& stop, uint32_t index, int batches)
      : host(host), stop(stop), batches(batches), index(index) {}

  // What `setup` returned.
  const json& environment() const { return host.environment; }
  // A task that sees this should checkpoint and throw. It is killed `stopGrace` later.
  bool is_asked_to_stop() const { return stop; }
  std::string data_path(const std::string& name) const { return host.files.at(name).at("path"); }
  // Each call is a message, so make a few a second at most.
  void progress(double value) { wire::send({{"kind", "news"}, {"index", index}, {"news", {{"progress", value}}}}); }

  // Later attempts start with this input. It returns once that is durable.
  void checkpoint(const json& input) {
    call({{"kind", "save"}, {"saved", {{"input", wire::to_json(input)}, {"entry", ""}, {"batches", batches}}}});
  }

  // Adds up to 2,000 small tasks, and returns the index of the first.
  uint32_t submit(const std::vector<json>& inputs) {
    if (inputs.size() > 2000) throw std::runtime_error("one call adds at most 2,000 tasks");
    json texts = json::array();
    for (const json& input : inputs) texts.push_back(wire::to_json(input));
    return call({{"kind", "add"}, {"batch", batches++}, {"inputs", texts}, {"references", json::array()}})["firstIndex"];
  }
};

struct Functions {
  std::function<json(const json& input, Context& context)> task;
  std::function<json(const json& init)> setup = [](const json& init) { return init; };
  std::function<json(const json& environment, const json& value)> update;
};

namespace wire {
// This thread only listens, so a stop, a reply and the engine's end are heard while a task runs.
inline void listen(Host& host) {
  for (auto stop = std::make_shared<std::atomic<bool>>();;) {
    uint32_t lengths[2];
    std::memcpy(lengths, receive(sizeof lengths).data(), sizeof lengths);
    Message message{json::parse(receive(lengths[1])), receive(lengths[0] - 4 - lengths[1]), nullptr};
    if (message.fields["kind"] == "batch") stop = message.stop = std::make_shared<std::atomic<bool>>();
    if (message.fields["kind"] == "abort") *stop = true;
    else (message.fields["kind"] == "reply" ? host.replies : host.work).put(std::move(message));
  }
}

inline void flush_output() {
  std::cout.flush();
  std::fflush(nullptr);
}

inline void collect_output(const Host& host) {
  flush_output();
  static char data[64 << 10];
  for (auto [descriptor, kind] : {std::pair{STDOUT, OUT}, {STDERR, ERR}})
    if (ssize_t count = host.has_pipes ? read(descriptor, data, sizeof data) : 0; count > 0)
      write_frame(kind, std::string(data, count));
}

inline std::pair<Frame, std::string> run_task(Host& host, const Functions& functions, const Message& message, size_t at) {
  const json& batch = message.fields;
  try {
    json input = decode(batch["inputs"][at], message);
    if (batch.contains("referenced") && !batch["referenced"][at].is_null()) fill_gaps(input, batch["referenced"][at], message);
    int batches = at == 0 && batch.contains("saved") ? batch["saved"]["batches"].get<int>() : 0;
    Context context(host, *message.stop, batch["indexes"][at], batches);
    json value = functions.task(input, context);
    std::string body = value.is_binary() ? std::string(value.get_binary().begin(), value.get_binary().end()) : to_json(value);
    if (body.size() > VALUE_BYTES) throw std::runtime_error("the result is over the limit of 256 MiB");
    return {value.is_binary() ? RAW : JSON, std::move(body)};
  } catch (const std::exception& error) {
    return {RAISED, std::string(error.what()).substr(0, 4000)};
  }
}

inline void run_batch(Host& host, const Functions& functions, const Message& message) {
  const json& batch = message.fields;
  size_t spooled = 0;
  double started_ms = now_ms();
  write_frame(BEGAN, "", started_ms);
  for (size_t at = 0; at < batch["inputs"].size(); at++) {
    auto [kind, body] = run_task(host, functions, message, at);
    collect_output(host);
    if (body.size() > INLINE_BYTES) {
      off_t start = batch["spoolAt"].get<off_t>() + spooled;
      const char* data = body.data();
      move_all(body.size(), [&](size_t done, size_t left) { return pwrite(SPOOL, data + done, left, start + done); });
      spooled += body.size();
      body = json::array({kind == RAW ? "raw" : "json", body.size()}).dump();
      kind = SPOOLED;
    }
    double ended_ms = now_ms();
    write_frame(kind, body, ended_ms, ended_ms - started_ms);
    // The clock is read after the result is written, and never before.
    started_ms = now_ms();
    if (started_ms >= batch["deadlineMs"] || spooled >= SPOOLED_BATCH_BYTES) break;
    if (kind == RAISED && batch["endOnFailure"]) break;
    // The engine measures the host's memory after each batch.
    if (batch["memoryBytes"] != 0) break;
  }
  send({{"kind", "done"}});
}

inline void prepare(Host& host, const Functions& functions, const Message& message) {
  const json& fields = message.fields;
  json answer = {{"kind", "ready"}};
  try {
    if (fields["kind"] == "setup") {
      if (fields["protocol"] != 1) throw std::runtime_error("this host knows only version 1 of the protocol");
      host.has_pipes = fields["pipes"];
      host.environment = functions.setup(decode(fields["init"], message));
    } else if (functions.update) host.environment = functions.update(host.environment, decode(fields["value"], message));
    else throw std::runtime_error("the session has a state update, and this host takes none");
  } catch (const std::exception& error) {
    answer = {{"kind", "setup-failed"}, {"error", error.what()}};
  }
  flush_output();
  send(answer);
}
}  // namespace wire

[[noreturn]] inline void serve(const Functions& functions) {
  static Host host;
  std::thread(wire::listen, std::ref(host)).detach();
  for (;;) {
    wire::Message message = host.work.take();
    const json& kind = message.fields.at("kind");
    if (message.fields.contains("files")) host.files = message.fields["files"];
    if (kind == "batch") wire::run_batch(host, functions, message);
    else if (kind == "setup" || kind == "update") wire::prepare(host, functions, message);
    else if (kind == "teardown") _exit(0);
  }
}
}  // namespace gridloom
