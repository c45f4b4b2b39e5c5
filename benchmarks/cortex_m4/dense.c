/* The textbook Kalman filter with dense matrices, whose sizes and values come from "model.h".
 * It takes the cheapest update, P - K H P, and solves for the gain by Gauss-Jordan elimination. */
#include "model.h"

#include <string.h>

void kf_init(kf_filter *f) { *f = initial; }

void kf_step(kf_filter *f, const float *y, const float *inputs, float *mean)
{
    float HP[M][N], K[M][N], S[M][M], z[M], FP[N][N];
    (void)inputs;
    for (int i = 0; i < M; i++) {
        z[i] = y[i];
        for (int j = 0; j < N; j++) {
            float sum = 0;
            for (int k = 0; k < N; k++) sum += f->H[i][k] * f->P[k][j];
            K[i][j] = HP[i][j] = sum;
            z[i] -= f->H[i][j] * f->x[j];
        }
        for (int j = 0; j < M; j++) {
            float sum = f->R[i][j];
            for (int k = 0; k < N; k++) sum += HP[i][k] * f->H[j][k];
            S[i][j] = sum;
        }
    }
    for (int p = 0; p < M; p++) { /* K, which is held transposed, becomes S^-1 H P. */
        const float scale = 1 / S[p][p];
        for (int j = 0; j < M; j++) S[p][j] *= scale;
        for (int j = 0; j < N; j++) K[p][j] *= scale;
        for (int i = 0; i < M; i++) {
            const float share = S[i][p];
            if (i == p) continue;
            for (int j = 0; j < M; j++) S[i][j] -= share * S[p][j];
            for (int j = 0; j < N; j++) K[i][j] -= share * K[p][j];
        }
    }
    for (int i = 0; i < N; i++) {
        float sum = f->x[i];
        for (int k = 0; k < M; k++) sum += K[k][i] * z[k];
        mean[i] = sum;
        for (int j = 0; j < N; j++) {
            sum = f->P[i][j];
            for (int k = 0; k < M; k++) sum -= K[k][i] * HP[k][j];
            f->P[i][j] = sum;
        }
    }
    for (int i = 0; i < N; i++) {
        float sum = 0;
        for (int k = 0; k < N; k++) sum += f->F[i][k] * mean[k];
        f->x[i] = sum;
        for (int j = 0; j < N; j++) {
            sum = 0;
            for (int k = 0; k < N; k++) sum += f->F[i][k] * f->P[k][j];
            FP[i][j] = sum;
        }
    }
    for (int i = 0; i < N; i++) {
        for (int j = 0; j < N; j++) {
            float sum = f->Q[i][j];
            for (int k = 0; k < N; k++) sum += FP[i][k] * f->F[j][k];
            f->P[i][j] = sum;
        }
    }
}
