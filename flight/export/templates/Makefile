# make          builds the library, build/lib@LIBRARY@.a
# make check    replays a closed-loop trial through it, and compares every command
# make example  builds and runs the calling loop
# Set CC, AR and CFLAGS for your processor. FLIGHT_FLAGS keep every result the same to the last bit.
# If that processor is not this one, set RUN to the emulator or loader that runs a program on it, such as qemu-ppc.

CFLAGS ?= @OPTIMISATION@
RUN ?=
FLIGHT_FLAGS = @FLIGHT_FLAGS@
WARNINGS = -pedantic -Wall -Wextra -Wconversion
COMPILE = $(CC) $(FLIGHT_FLAGS) $(WARNINGS) $(CPPFLAGS) $(CFLAGS) -Isrc

SOURCES = @SOURCES@
OBJECTS = $(SOURCES:src/%.c=build/%.o)
LIBRARY = build/lib@LIBRARY@.a

.PHONY: all check example clean always

all: $(LIBRARY)

check: build/check
	$(RUN) build/check table.mct trial.txt

example: build/example
	$(RUN) build/example

clean:
	rm -f $(OBJECTS) $(LIBRARY) build/check build/example build/command

$(LIBRARY): $(OBJECTS)
	rm -f $@
	$(AR) rcs $@ $(OBJECTS)

build/%.o: src/%.c $(wildcard src/*.h) build/command
	$(COMPILE) -c $< -o $@

build/check build/example: build/%: %.c $(LIBRARY)
	$(COMPILE) $(LDFLAGS) $< $(LIBRARY) -lm -o $@

# Another compiler or flag builds everything again, so that a check is never of old objects.
build/command: export COMMAND = $(COMPILE) $(LDFLAGS)
build/command: always
	@mkdir -p build
	@printf '%s\n' "$$COMMAND" | cmp -s - $@ || printf '%s\n' "$$COMMAND" > $@
