// See gsl_odeiv.h.
#pragma once

constexpr int GSL_SUCCESS = 0;
