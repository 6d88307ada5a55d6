// A server of padded.idl, or with a reference as its argument, a client.
#include <unistd.h>

#include "paddedSK.cc"

class Servant : public POA_Padded {
 public:
  CORBA::ULongLong fill() override { return getpid() * 0x0101010101010101ULL; }
  CORBA::Boolean find(CORBA::Short& at) override {
    at = 7;
    return true;
  }
};

int main(int argc, char** argv) {
  CORBA::ORB_var orb = CORBA::ORB_init(argc, argv);
  if (argc > 1) {
    CORBA::Object_var object = orb->string_to_object(argv[1]);
    Padded_var padded = Padded::_narrow(object);
    CORBA::Short at;
    padded->fill();
    return padded->find(at) && at == 7 ? 0 : 1;
  }
  CORBA::Object_var object = orb->resolve_initial_references("omniINSPOA");
  PortableServer::POA_var poa = PortableServer::POA::_narrow(object);
  PortableServer::ObjectId_var id = PortableServer::string_to_ObjectId("Padded");
  Servant servant;
  poa->activate_object_with_id(id, &servant);
  poa->the_POAManager()->activate();
  orb->run();
}
