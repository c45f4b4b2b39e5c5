/* Prints the time of a step: nanoseconds on the host; or instructions, and the stack, on the board. */
#include "kf.h"

#include <stdint.h>
#include <stdio.h>
#include <time.h>

enum { SAMPLES = 64 };
static kf_filter f;
static float readings[SAMPLES][KF_SENSORS], inputs[8], mean[KF_STATES];

static void fly(void)
{
    for (int k = 0; k < SAMPLES; k++) kf_step(&f, readings[k], inputs, mean);
}

int main(void)
{
    for (int k = 0; k < SAMPLES; k++)
        for (int j = 0; j < KF_SENSORS; j++) readings[k][j] = 0.001f * (float)((7 * k + j) % 11 + 1);
    kf_init(&f);
#ifdef __arm__
    volatile uint32_t *const systick = (uint32_t *)0xE000E010;
    volatile uint32_t *top, *word;
    __asm volatile("mov %0, sp" : "=r"(top));
    for (word = top - 65536; word < top; word++) *word = 0xA5A5A5A5u;
    systick[1] = 0xFFFFFF, systick[2] = 0, systick[0] = 5;
    const uint32_t start = systick[2];
    fly();
    const uint32_t ticks = (start - systick[2]) & 0xFFFFFF;
    for (word = top - 65536; *word == 0xA5A5A5A5u;) word++;
    printf("%lu %d %d\n", ticks * 10 / 16 / SAMPLES, 4 * (top - word), (int)sizeof f);
#else
    double best = 1e9;
    for (int round = 0; round < 25; round++) {
        const clock_t start = clock();
        for (int n = 0; n < REPEATS; n++) kf_init(&f), fly();
        const double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
        best = seconds < best ? seconds : best;
    }
    printf("%g %g\n", 1e9 * best / REPEATS / SAMPLES, (double)mean[0]);
#endif
    return 0;
}
