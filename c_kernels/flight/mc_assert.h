/* Facts that hold whatever the caller, the table or a saved state brings. Flight builds leave them out. Define
 * MC_ASSERTIONS to have them checked by assert(), or define MC_ASSERT to call a handler of your own. */
#ifndef MC_ASSERT_H
#define MC_ASSERT_H

#if defined(MC_ASSERTIONS)
#include <assert.h>
#define MC_ASSERT(fact) assert(fact)
#elif !defined(MC_ASSERT)
#define MC_ASSERT(fact) ((void)0)
#endif

#endif
