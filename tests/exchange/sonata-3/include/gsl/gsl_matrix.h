// NESTML includes this, and uses nothing of it. See gsl_odeiv.h.
#pragma once
