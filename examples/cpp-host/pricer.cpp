// Prices European calls by the Black-Scholes formula. The session's `init` is the market.
//   g++ -std=c++17 -O2 -pthread pricer.cpp -o pricer
#include "gridloom_host.hpp"

using gridloom::json;

double normal(double x) { return std::erfc(-x / std::sqrt(2)) / 2; }

json price(const json& option, gridloom::Context& context) {
  const json& market = context.environment();
  const double spot = market.at("spot"), rate = market.at("rate"), volatility = market.at("volatility");
  const double strike = option.at("strike"), years = option.at("years");
  if (years <= 0) throw std::invalid_argument("the option has expired");
  const double spread = volatility * std::sqrt(years);
  const double d = (std::log(spot / strike) + rate * years) / spread + spread / 2;
  return spot * normal(d) - strike * std::exp(-rate * years) * normal(d - spread);
}

int main() { gridloom::serve({price}); }
