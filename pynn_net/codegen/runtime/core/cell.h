// The NEST node of a tuned neuron. It only sends and receives; its variables are in a NeuronGroup.
#pragma once

#include "archiving_node.h"
#include "event_delivery_manager_impl.h"
#include "kernel_manager.h"

#include "thread_network.h"

namespace pynn_net
{

// Whether the thread has a device beside the Driver.
inline bool
has_other_devices( const size_t thread )
{
  return nest::kernel().node_manager.get_num_thread_local_devices( thread ) > 1;
}

inline nest::SpikeEvent
spike_of( nest::Node& source, const nest::Time& stamp )
{
  nest::SpikeEvent event;
  event.set_stamp( stamp );
  event.set_sender( source );
  event.set_sender_node_id( source.get_node_id() );
  return event;
}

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
    nest::SpikeEvent event = spike_of( *this, nest::Time::step( step ) );
    nest::kernel().event_delivery_manager.send_remote( get_thread(), event, lag );
    if ( may_reach_devices )
    {
      nest::kernel().connection_manager.send_to_devices( get_thread(), get_node_id(), event );
    }
  }

  using nest::Node::handle;
  using nest::Node::handles_test_event;

  void
  handle( nest::SpikeEvent& event ) override
  {
    networks[ get_thread() ].delayed_spikes[ arrival_of( event ) ].push_back(
      { population, place, event.get_rport(), event.get_weight() * event.get_multiplicity() } );
  }

  // As in NEST's own neurons, a current acts in the update after the one in which it arrives.
  void
  handle( nest::CurrentEvent& event ) override
  {
    networks[ get_thread() ].delayed_currents[ arrival_of( event ) + 1 ].push_back(
      { population, place, 0, event.get_weight() * event.get_current() } );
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

  static int64_t
  arrival_of( const nest::Event& event )
  {
    const nest::Time& slice = nest::kernel().simulation_manager.get_slice_origin();
    return slice.get_steps() + event.get_rel_delivery_steps( slice ) - origin.kernel_step;
  }
};

}
