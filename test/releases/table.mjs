/** Every release, oldest first. Programs written against each must keep working, and what each stored must open. */
export const RELEASES = [{ name: '0.1.0', commit: 'b4a14962a6f9a07707aa5c56f948b3f5e6b9e366' }];
