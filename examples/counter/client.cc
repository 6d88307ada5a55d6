// An ordinary omniORB client: client REFERENCE STEP...
// A step is a number to add, or bump, wide, big, digest, sleep or time.
#include <algorithm>
#include <chrono>
#include <iostream>
#include <string>
#include <thread>
#include <vector>

#include "counter.hh"

static bool reverses(Demo::Counter_ptr counter) {
  Demo::Bytes data;
  data.length(1 << 20);
  for (CORBA::ULong i = 0; i < data.length(); i++) data[i] = i % 251;
  Demo::Bytes_var result = counter->reverse(data);
  std::reverse(data.get_buffer(), data.get_buffer() + data.length());
  return result->length() == data.length() && std::equal(data.get_buffer(), data.get_buffer() + data.length(), result->get_buffer());
}

static long median_microseconds(Demo::Counter_ptr counter) {
  std::vector<long> times;
  for (int i = 0; i < 10000; i++) {
    auto start = std::chrono::steady_clock::now();
    counter->add(0);
    times.push_back(std::chrono::duration_cast<std::chrono::microseconds>(std::chrono::steady_clock::now() - start).count());
  }
  std::sort(times.begin(), times.end());
  return times[times.size() / 2];
}

static void take(Demo::Counter_ptr counter, const std::string& step) {
  if (step == "bump") {
    counter->bump();
  } else if (step == "sleep") {
    std::this_thread::sleep_for(std::chrono::seconds(3));
  } else if (step == "wide") {
    CORBA::WString_var name = counter->rename(L"gr\u00fc\u00df \u4e16\u754c");
    std::cout << (std::wstring(name.in()) == L"gr\u00fc\u00df \u4e16\u754c\u263a" ? "wide" : "garbled") << std::endl;
  } else if (step == "big") {
    std::cout << (reverses(counter) ? "big" : "garbled") << std::endl;
  } else if (step == "digest") {
    std::cout << counter->digest() << std::endl;
  } else if (step == "time") {
    std::cout << median_microseconds(counter) << " us" << std::endl;
  } else {
    try {
      std::cout << counter->add(std::stol(step)) << std::endl;
    } catch (const Demo::Overdrawn& e) {
      std::cout << "overdrawn at " << e.balance << std::endl;
    }
  }
}

int main(int argc, char** argv) {
  try {
    CORBA::ORB_var orb = CORBA::ORB_init(argc, argv);
    if (argc < 3) {
      std::cerr << "usage: client REFERENCE STEP..." << std::endl;
      return 2;
    }
    CORBA::Object_var object = orb->string_to_object(argv[1]);
    Demo::Counter_var counter = Demo::Counter::_narrow(object);
    for (int i = 2; i < argc; i++) take(counter, argv[i]);
    orb->destroy();
  } catch (const CORBA::SystemException& e) {
    std::cout << e._name() << " " << (e.NP_minorString() ? e.NP_minorString() : "") << std::endl;
    return 1;
  }
}
