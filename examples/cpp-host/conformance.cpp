// The tasks that `gridloom check-host` asks for.
#include "gridloom_host.hpp"

using gridloom::json;

json run(const json& input, gridloom::Context& context) {
  if (input.is_binary()) return input;
  const std::string action = input.at("do");
  const json value = input.value("value", json());
  if (action == "fail") throw std::runtime_error("on purpose");
  if (action == "crash") _exit(3);
  if (action == "environment") return context.environment();
  if (action == "data") return gridloom::wire::read_file(context.data_path(input["name"]));
  if (action == "sleep") std::this_thread::sleep_for(std::chrono::milliseconds(input["ms"].get<long>()));
  if (action == "print")
    for (std::ostream* stream : {&std::cout, &std::cerr}) *stream << input["text"].get<std::string>() << '\n';
  if (action == "wait") {
    context.progress(0.5);
    while (!context.is_asked_to_stop()) std::this_thread::sleep_for(std::chrono::milliseconds(5));
    return "stopped";
  }
  if (action == "checkpoint") {
    context.checkpoint(value);
    return "saved";
  }
  if (action == "submit") {
    json indexes = json::array();
    for (uint32_t index = context.submit(value); indexes.size() < value.size(); index++) indexes.push_back(index);
    return indexes;
  }
  return value;
}

json set_up(const json& init) {
  if (init == "fail") throw std::runtime_error("on purpose");
  return init;
}

int main() {
  gridloom::serve({run, set_up, [](const json&, const json& value) { return value; }});
}
