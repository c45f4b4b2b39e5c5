/* Starts main on a bare Cortex-M4. Its output and exit status reach the host by semihosting. */
#include <stdint.h>
#include <stdio.h>
#include <unistd.h>

extern char stack_top[];
void initialise_monitor_handles(void);
int main(void);

void reset(void)
{
    *(volatile uint32_t *)0xE000ED88 |= 0xFu << 20; /* CPACR: switch the FPU on */
    __asm volatile("dsb; isb");
    initialise_monitor_handles();
    const int status = main();
    fflush(stdout);
    _exit(status);
}

__attribute__((weak)) void fault(void) { _exit(99); }
__attribute__((weak)) void tick(void) {}

__attribute__((section(".vectors"), used)) static const void *const vectors[16] = {
    stack_top, reset, fault, fault, fault, fault, fault, [11] = fault, [15] = tick,
};
