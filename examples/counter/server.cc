// An ordinary omniORB server, which knows nothing of being replicated. It
// prints its reference. Give it an address with -ORBendPoint giop:tcp:HOST:PORT.
#include <algorithm>
#include <cstring>
#include <iostream>
#include <string>

#include "counter.hh"

class Counter : public POA_Demo::Counter {
  struct {
    CORBA::Long balance;
    CORBA::ULong digest;
  } state = {0, 0};

  void note(CORBA::ULong what) { state.digest = state.digest * 16777619 + what + 1; }

 public:
  CORBA::Long add(CORBA::Long amount) override {
    note(amount);
    if (state.balance + amount < 0) throw Demo::Overdrawn(state.balance);
    return state.balance += amount;
  }

  void bump() override { add(1); }

  CORBA::WChar* rename(const CORBA::WChar* name) override {
    for (const CORBA::WChar* c = name; *c; c++) note(*c);
    return CORBA::wstring_dup((std::wstring(name) + L"\u263a").c_str());
  }

  Demo::Bytes* reverse(const Demo::Bytes& data) override {
    Demo::Bytes* result = new Demo::Bytes(data);
    for (CORBA::ULong i = 0; i < data.length(); i++) note(data[i]);
    std::reverse(result->get_buffer(), result->get_buffer() + result->length());
    return result;
  }

  CORBA::ULong digest() override { return state.digest; }

  Demo::Bytes* get_state() override {
    Demo::Bytes* bytes = new Demo::Bytes;
    bytes->length(sizeof state);
    std::memcpy(bytes->get_buffer(), &state, sizeof state);
    return bytes;
  }

  void set_state(const Demo::Bytes& bytes) override {
    if (bytes.length() != sizeof state) throw CORBA::BAD_PARAM();
    std::memcpy(&state, bytes.get_buffer(), sizeof state);
  }
};

int main(int argc, char** argv) {
  CORBA::ORB_var orb = CORBA::ORB_init(argc, argv);
  // In this POA an object's key is its id, and so the same on every replica.
  CORBA::Object_var object = orb->resolve_initial_references("omniINSPOA");
  PortableServer::POA_var poa = PortableServer::POA::_narrow(object);
  PortableServer::ObjectId_var id = PortableServer::string_to_ObjectId("Counter");
  Counter counter;
  poa->activate_object_with_id(id, &counter);
  PortableServer::POAManager_var(poa->the_POAManager())->activate();
  object = poa->id_to_reference(id);
  std::cout << CORBA::String_var(orb->object_to_string(object)).in() << std::endl;
  orb->run();
}
