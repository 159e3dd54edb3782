// The NEST extension module. It holds no equations: each model is a library of its own.

#include "connection_manager_impl.h"
#include "connector_base_impl.h"
#include "genericmodel_impl.h"
#include "model_manager_impl.h"
#include "nest_extension_interface.h"

#include "connection_calls.h"
#include "population_calls.h"
#include "projection_calls.h"

namespace pynn_net
{

struct Module : nest::NESTExtensionInterface
{
  void
  initialize() override
  {
    networks = std::vector< ThreadNetwork >( kernel().vp_manager.get_num_threads() );
    listed_connections.clear();
    nest::register_node_model< Cell >( "pynn_net_cell" );
    nest::register_connection_model< RowLink >( ROW_LINK );
  }
};

extern "C"
{

Module coremodule_LTX_module;

Message
set_origin( const int64_t step, const int64_t noise_step, const int64_t seed )
{
  origin = { step, uint32_t( noise_step ), uint32_t( seed ) };
  return nullptr;
}

// What went wrong in a model during the simulation.
Message
report_failure()
{
  for ( const ThreadNetwork& network : networks )
  {
    if ( not network.failure.empty() )
    {
      return network.failure.c_str();
    }
  }
  return nullptr;
}
}

}
