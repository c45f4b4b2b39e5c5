/* The textbook Kalman filter with dense matrices, whose sizes and values come from "model.h".
 * It solves for the gain by Gauss-Jordan elimination. Its update is the cheapest, P - K H P, which
 * can lose a variance in float32; or with JOSEPH, (I - K H) P (I - K H)' + K R K'. */
#include "model.h"

/* A matrix product: out = start + the sum over k of term, for each i and j. */
#define EACH(rows, columns, inner, out, start, term)     \
    for (int i = 0; i < rows; i++)                       \
        for (int j = 0; j < columns; j++) {              \
            float sum = start;                           \
            for (int k = 0; k < inner; k++) sum += term; \
            out = sum;                                   \
        }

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
    }
#ifdef JOSEPH
    float A[N][N], KR[N][M];
    EACH(N, N, M, A[i][j], i == j, -K[k][i] * f->H[k][j]);
    EACH(N, N, N, FP[i][j], 0, A[i][k] * f->P[k][j]);
    EACH(N, N, N, f->P[i][j], 0, FP[i][k] * A[j][k]);
    EACH(N, M, M, KR[i][j], 0, K[k][i] * f->R[k][j]);
    EACH(N, N, M, f->P[i][j], f->P[i][j], KR[i][k] * K[k][j]);
#else
    EACH(N, N, M, f->P[i][j], f->P[i][j], -K[k][i] * HP[k][j]);
#endif
    EACH(N, 1, N, f->x[i], 0, f->F[i][k] * mean[k]);
    EACH(N, N, N, FP[i][j], 0, f->F[i][k] * f->P[k][j]);
    EACH(N, N, N, f->P[i][j], f->Q[i][j], FP[i][k] * f->F[j][k]);
}
