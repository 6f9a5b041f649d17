/* Makes one call for emulated.py, on a copy of its memory that comes on standard input and goes back on the output. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "functions.h"

#define PAGE 4096u
#define MOST_ARGUMENTS 16

typedef struct {
    uint64_t start[2]; /* there, and here */
    uint64_t size;
} block;

static const struct {
    uint64_t there;
    void (*here)(void);
} callbacks[] = {CALLBACKS};

static block *blocks;
static uint64_t block_count;

static void take(void *into, uint64_t size) {
    if (fread(into, 1, size, stdin) != size) {
        exit(EXIT_FAILURE);
    }
}

static uint64_t next_word(void) {
    uint64_t word;
    take(&word, sizeof word);
    return word;
}

/* As a double, an address would be a subnormal number, so no value is mistaken for one. */
static uint64_t moved(uint64_t word, int from) {
    if (word < PAGE || word >> 48) {
        return word;
    }
    for (uint64_t index = 0; index < block_count; index++) {
        if (word - blocks[index].start[from] <= blocks[index].size) {
            return word - blocks[index].start[from] + blocks[index].start[!from];
        }
    }
    for (int index = 0; callbacks[index].here; index++) {
        const uint64_t places[2] = {callbacks[index].there, (uint64_t)callbacks[index].here};
        if (word == places[from]) {
            return places[!from];
        }
    }
    return word;
}

static void move_pointers(int from) {
    for (const block *each = blocks; each < blocks + block_count; each++) {
        for (uint64_t at = (each->start[1] + 7) / 8 * 8; at + 8 <= each->start[1] + each->size; at += 8) {
            *(uint64_t *)at = moved(*(uint64_t *)at, from);
        }
    }
}

int main(void) {
    uint64_t number = next_word(), count = next_word(), words[MOST_ARGUMENTS] = {0};
    take(words, 8 * count);
    block_count = next_word();
    blocks = calloc(block_count, sizeof *blocks);
    for (block *each = blocks; each < blocks + block_count; each++) {
        each->start[0] = next_word();
        each->size = next_word() - each->start[0];
        /* At the same place in a page, and so high that no pair of small integers looks like its address. */
        void *pages = mmap(0, each->size + 2 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        each->start[1] = (uint64_t)pages + each->start[0] % PAGE;
    }
    for (const block *each = blocks; each < blocks + block_count; each++) {
        take((void *)each->start[1], each->size);
    }
    move_pointers(0);
    for (uint64_t index = 0; index < count; index++) {
        words[index] = moved(words[index], 0);
    }
    const uint64_t result = CALL(number, words);
    move_pointers(1);
    fwrite(&result, sizeof result, 1, stdout);
    for (const block *each = blocks; each < blocks + block_count; each++) {
        fwrite((void *)each->start[1], 1, each->size, stdout);
    }
    return 0;
}
