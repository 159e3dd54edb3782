// The NEST node of a tuned neuron. It only sends and receives; its variables are in a NeuronGroup.
#pragma once

#include "archiving_node.h"
#include "event_delivery_manager_impl.h"
#include "kernel_manager.h"

#include "thread_network.h"

namespace pynn_net
{

// Its base class keeps the spike history that a rule from the stock generator reads.
class Cell final : public nest::ArchivingNode
{
public:
  uint32_t population = 0;
  uint32_t place = 0; // in its group

  // The Driver does that, and cells are frozen so that NEST passes over them.
  void
  update( const nest::Time&, const long, const long ) override
  {
  }

  // NEST's usual way looks through a long list for devices that listen, even if there are none.
  void
  send_spike( const long step, const long lag, const bool may_reach_devices )
  {
    if ( n_incoming_ )
    {
      set_spiketime( nest::Time::step( step ) );
    }
    nest::SpikeEvent event;
    if ( may_reach_devices )
    {
      return nest::kernel().event_delivery_manager.send( *this, event, lag );
    }
    event.set_sender( *this );
    nest::kernel().event_delivery_manager.send_remote( get_thread(), event, lag );
  }

  using nest::Node::handle;
  using nest::Node::handles_test_event;

  void
  handle( nest::SpikeEvent& event ) override
  {
    receive( event, event.get_rport(), event.get_weight() * event.get_multiplicity() );
  }

  void
  handle( nest::CurrentEvent& event ) override
  {
    receive( event, DelayedInput::CURRENT, event.get_weight() * event.get_current() );
  }

  size_t
  handles_test_event( nest::SpikeEvent&, const size_t receptor ) override
  {
    if ( receptor < 1 or receptor > networks[ get_thread() ].populations[ population ].port_count )
    {
      throw nest::UnknownReceptorType( receptor, get_name() );
    }
    return receptor - 1;
  }

  size_t
  handles_test_event( nest::CurrentEvent&, const size_t ) override
  {
    if ( not networks[ get_thread() ].populations[ population ].takes_current )
    {
      throw nest::IllegalConnection( "the neuron has no continuous port for a current" );
    }
    return 0;
  }

  size_t
  send_test_event( nest::Node& target, const size_t receptor, nest::synindex, bool ) override
  {
    nest::SpikeEvent event;
    event.set_sender( *this );
    return target.handles_test_event( event, receptor );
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

  void
  receive( const nest::Event& event, const size_t port, const double value )
  {
    const nest::Time& slice = nest::kernel().simulation_manager.get_slice_origin();
    const long step = slice.get_steps() + event.get_rel_delivery_steps( slice ) - origin.kernel_step;
    networks[ get_thread() ].delayed[ step ].push_back( { population, place, port, value } );
  }
};

}
