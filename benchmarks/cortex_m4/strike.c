/* Flips one bit of a register, or of the live stack, at a random instruction within a step.
 *
 * SysTick interrupts the step, and its handler changes what it will restore. If it fires again the
 * step has hung. The memory protection unit keeps the code read-only, as flash would.
 */
#include "kf.h"

#include <setjmp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { CORE, FLOATING, STACK, PLACES };
enum { HARMLESS, NOTICED, SILENT, CRASH, HANG, OUTCOMES };
enum { BEFORE = 20, AFTER = 5, PATIENCE = 2000000 };

static volatile uint32_t *const systick = (uint32_t *)0xE000E010;
static volatile uint32_t *const system_control = (uint32_t *)0xE000ED00;
static kf_filter f, saved;
static float readings[KF_SENSORS], sound[AFTER][KF_STATES], upset[AFTER][KF_STATES];
static volatile int place, struck, stepping, ending;
static uint32_t *volatile stack_base;
static jmp_buf back;

static void recover(void) { longjmp(back, 1); }

/* Leaves the handler for `recover`, on a fresh frame. */
static void abandon(int outcome)
{
    static uint32_t spare[256] __attribute__((aligned(8)));
    systick[0] = 0, ending = outcome;
    spare[254] = (uint32_t)recover & ~1u, spare[255] = 1u << 24;
    __asm volatile("mov sp, %0; mvn lr, #6; bx lr" : : "r"(spare + 248));
}

void fault(void) { abandon(CRASH); }

/* `own` holds s0-s31, r4-r11, padding and lr. The hardware's frame follows: r0-r3, r12, lr, pc, xPSR. */
void flip(uint32_t *own)
{
    uint32_t *const frame = own + 42;
    uint32_t *const stack = frame + 8 + (frame[7] >> 9 & 1);
    if (struck) abandon(HANG);
    systick[1] = PATIENCE, systick[2] = 0, system_control[1] = 1u << 25;
    const int core = rand() % 15, depth = stack_base - stack;
    if (!stepping || depth <= 0) return;
    uint32_t *const word = place == FLOATING ? own + rand() % 32
        : place == STACK ? stack + rand() % depth : core < 8 ? own + 32 + core : frame + core - 8;
    *word ^= 1u << rand() % 32;
    struck = 1;
}

__attribute__((naked)) void tick(void)
{
    __asm("push {r4-r11, r12, lr}; vpush {s16-s31}; vpush {s0-s15}; vmrs r4, fpscr; mov r0, sp;"
          "bl flip; vmsr fpscr, r4; vpop {s0-s15}; vpop {s16-s31}; pop {r4-r11, r12, lr}; bx lr");
}

/* Returns the ticks that the first step took. It is interrupted after `delay` of them. */
__attribute__((noinline)) static uint32_t fly(uint32_t delay, float means[AFTER][KF_STATES])
{
    f = saved, struck = 0;
    __asm volatile("mov %0, sp" : "=r"(stack_base));
    systick[1] = delay, systick[2] = 0, systick[0] = 7, stepping = 1;
    kf_step(&f, readings, NULL, means[0]);
    /* The caller's own registers are no part of the filter, so it keeps nothing in them. */
    __asm volatile("" : : : "r4", "r5", "r6", "r7", "r8", "r9", "r10", "r11", "memory");
    stepping = 0;
    const uint32_t ticks = systick[1] - systick[2];
    systick[0] = 0;
    for (int k = 1; k < AFTER; k++) kf_step(&f, readings, NULL, upset[k]);
    return ticks;
}

int main(void)
{
    static int counts[PLACES][OUTCOMES], trial;
    static uint32_t length;
    system_control[0x234 / 4] = 0; /* FPCCR: `tick` saves the floating-point registers itself. */
    system_control[0x9C / 4] = 0x10, system_control[0xA0 / 4] = 6u << 24 | 21u << 1 | 1u;
    system_control[0x94 / 4] = 5;
    __asm volatile("mov r0, #0; msr control, r0; isb" : : : "r0");
    kf_init(&saved);
    for (int k = 0; k <= BEFORE; k++) {
        for (int j = 0; j < KF_SENSORS; j++) readings[j] = 0.01f * (float)((7 * k + j) % 11);
        if (k < BEFORE) kf_step(&saved, readings, NULL, upset[0]);
    }
    length = fly(PATIENCE, upset);
    memcpy(sound, upset, sizeof sound);
    for (place = 0; place < PLACES; place++) {
        for (trial = 0; trial < TRIALS; trial += struck) {
            if (!setjmp(back)) {
                fly(2 + rand() % length, upset);
                const int changed = memcmp(sound, upset, sizeof sound) != 0;
                ending = !changed ? HARMLESS : kf_rejected(&f) || !kf_sound(&f) ? NOTICED : SILENT;
                longjmp(back, 1);
            }
            counts[place][ending] += struck;
        }
        for (int n = 0; n < OUTCOMES; n++) printf("%d ", counts[place][n]);
        printf("\n");
    }
    return 0;
}
