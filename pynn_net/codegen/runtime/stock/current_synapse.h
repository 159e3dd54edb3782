// A synapse from NESTML's stock generator, made to report its present weight and to hold it.
//
// The generated class learns from postsynaptic spikes only at the next presynaptic one, so its
// weight is stale in between. codegen/stock.py has its send() heed the two switches below.
#pragma once

#include <algorithm>

#include "archiving_node.h"
#include "connector_model_impl.h"
#include "event.h"

// NESTML pairs a synapse with one neuron class, of which ours need only the spike history.
#define get_history__ get_history

namespace pynn_net
{

inline thread_local bool holds_weight = false;
inline thread_local bool stops_before_pre_spike = false;

template < typename Generated >
class CurrentSynapse : public Generated
{
public:
  using CommonPropertiesType = typename Generated::CommonPropertiesType;
  static constexpr nest::ConnectionModelProperties properties =
    nest::ConnectionModelProperties::HAS_DELAY | nest::ConnectionModelProperties::IS_PRIMARY;

  bool
  send( nest::Event& event, const size_t thread, const CommonPropertiesType& common )
  {
    holds_weight = not is_plastic_;
    stops_before_pre_spike = false;
    return Generated::send( event, thread, common );
  }

  void
  get_status( Dictionary& status ) const
  {
    Generated::get_status( status );
    status[ "__present_weight" ] = present_weight_;
  }

  void
  set_status( const Dictionary& status, nest::ConnectorModel& model )
  {
    if ( not status.known( "__catch_up_to" ) )
    {
      status.update_value( "__is_plastic", is_plastic_ );
      return Generated::set_status( status, model );
    }
    catch_up( status.get< long >( "__catch_up_to" ),
      status.get< long >( "__thread" ),
      status.get< bool >( "__evolves" ),
      static_cast< const CommonPropertiesType& >( model.get_common_properties() ) );
  }

private:
  // Unless it `evolves`, no later result changes: the time since the last spike is run on trial.
  void
  catch_up( const long step, const size_t thread, const bool evolves, const CommonPropertiesType& common )
  {
    nest::SpikeEvent next;
    next.set_stamp( nest::Time::step( step + 1 ) );
    holds_weight = not is_plastic_;
    stops_before_pre_spike = true;
    Generated::send( next, thread, common );

    present_weight_ = this->get_weight();
    const double now = nest::Time( nest::Time::step( step ) ).get_ms();
    if ( now <= this->t_lastspike_ )
    {
      return;
    }
    const auto before = this->S_;
    this->update_internal_state_( this->t_lastspike_, now - this->t_lastspike_, common );
    if ( not is_plastic_ )
    {
      this->set_weight( present_weight_ );
    }
    present_weight_ = this->get_weight();
    if ( evolves )
    {
      this->t_lastspike_ = now;
    }
    else
    {
      this->S_ = before;
    }
  }

  double present_weight_ = 0;
  bool is_plastic_ = true;
};

}
