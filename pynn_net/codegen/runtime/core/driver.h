// The first node of the kernel. Each thread has a copy, which does the module's work in a step.
#pragma once

#include "device_node.h"

#include "stimuli.h"

namespace pynn_net
{

class Driver final : public nest::DeviceNode
{
public:
  static inline bool is_paused = false; // while a reset drains NEST's buffers

  bool
  has_proxies() const override
  {
    return false;
  }

  void
  update( const nest::Time& slice, const long, const long to ) override
  {
    if ( is_paused )
    {
      return;
    }
    const size_t thread = get_thread();
    const int64_t step = slice.get_steps();
    stimuli[ thread ].deliver_spikes( step + to - nest::kernel().connection_manager.get_min_delay(), thread );
    stimuli[ thread ].deliver_feeds( slice, networks[ thread ] );
    networks[ thread ].update( step - origin.kernel_step, origin, [ & ]( Cell& cell ) { cell.send_spike( step + 1 ); } );
  }

  void
  get_status( Dictionary& ) const override
  {
  }

  void
  set_status( const Dictionary& ) override
  {
  }

private:
  void
  init_buffers_() override
  {
  }

  void
  pre_run_hook() override
  {
  }
};

}
