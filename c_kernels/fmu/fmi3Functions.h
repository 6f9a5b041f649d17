/* The types of FMI 3.0, for building the binary that goes into an FMU. This file does not go in: the standard has
 * whoever compiles an FMU's sources bring the official headers. The tests compile them with those too. */
#ifndef MC_FMI3_TYPES_H
#define MC_FMI3_TYPES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define fmi3Version "3.0"

typedef enum { fmi3OK, fmi3Warning, fmi3Discard, fmi3Error, fmi3Fatal } fmi3Status;

/* The sources use C's own types wherever the standard's are names for them. These are only passed on, or ignored. */
typedef int fmi3DependencyKind;
typedef int fmi3IntervalQualifier;
typedef void (*fmi3LogMessageCallback)(void *environment, fmi3Status status, const char *category, const char *text);
typedef void (*fmi3IntermediateUpdateCallback)(void);
typedef void (*fmi3ClockUpdateCallback)(void);
typedef void (*fmi3LockPreemptionCallback)(void);
typedef void (*fmi3UnlockPreemptionCallback)(void);

#endif
