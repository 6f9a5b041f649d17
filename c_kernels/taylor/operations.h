/* Every operation of a model, over polynomials. */
#ifndef TAYLOR_OPERATIONS_H
#define TAYLOR_OPERATIONS_H

#include "polynomial.h"

#define SCRATCH 2 /* polynomials that an operation may use */

/* What is noted of an operation that branches: the sides that it took, and whether variables had a say. */
enum { TOOK_FIRST = 1, TOOK_SECOND = 2, CHOSE_BY_VARIABLES = 4 };

/* `out` is neither `a` nor `b`. Returns the notes on its branch, if it has one. */
int operation_apply(const ring *in, const taylor_instruction *step, polynomial *out, const polynomial *a,
                    const polynomial *b, polynomial *scratch);

#endif
